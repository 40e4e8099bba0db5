"""Work that builds on fits: bootstrap, diagnostics, sensitivity and simulation."""
