"""Turning a table into checked arrays, given what each of its columns means."""
