"""Prediction intervals under a right-censored covariate, from NumPyro models."""
