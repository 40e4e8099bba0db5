"""`prescco_ppl.auto`: reading the outcome, and choosing the three working models."""
