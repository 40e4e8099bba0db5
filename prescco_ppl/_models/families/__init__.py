"""The built-in families: how one is described, what it learns from a study, and how it becomes a law."""

from . import kinds as kinds  # importing them defines them
