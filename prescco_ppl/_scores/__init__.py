"""The paper's r: how unusual an outcome is for its patient. Each score has a file of its own."""
