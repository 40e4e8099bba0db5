"""A page on which to look up a patient. It computes the fit itself, from laws translated to JavaScript."""
