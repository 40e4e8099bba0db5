"""Checks for likely slips in a table, such as a code for a missing value or a repeated patient."""
