"""Public results that join a study's numbers to its figures."""
