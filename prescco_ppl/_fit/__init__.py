"""From a model and a table to a result that predicts."""
