"""Users' own NumPyro models: how one is traced into a law, and the mistakes that are refused."""
