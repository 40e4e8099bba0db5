"""The estimators, as functions on arrays: no pandas, ArviZ, files or printing."""
