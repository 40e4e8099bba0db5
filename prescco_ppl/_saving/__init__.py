"""The saved fit's format, written and read. Nothing in a file is run."""
