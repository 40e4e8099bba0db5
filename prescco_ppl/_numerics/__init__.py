"""Batches, the optimiser, root finding and special functions. Nothing here knows of patients."""
