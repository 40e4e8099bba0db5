"""Reading a saved fit. Nothing in a file is run."""
