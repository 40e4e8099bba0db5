"""Comparing methods on new patients: in simulated studies, or on rows held out from a real one."""
