"""Figures. Only this layer imports matplotlib."""
