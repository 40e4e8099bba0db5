"""Draws from a working model's posterior, as trees for ArviZ."""
