"""Working models: families, formulas, and NumPyro models traced into laws."""
