"""Formulas: how they are parsed, and how their columns are built in NumPy and in compiled code."""
