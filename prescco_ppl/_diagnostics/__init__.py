"""Checks of a fit against the rows that it was fitted to, with their plots."""
