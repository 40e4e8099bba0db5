"""The likelihood of each working model, and how it is maximised."""
