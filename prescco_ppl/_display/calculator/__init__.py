"""A page on which to look up a patient. It interpolates a compressed table of the engine's own answers."""
