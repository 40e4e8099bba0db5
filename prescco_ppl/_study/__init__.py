"""A model bound to a study's rows: its options, groups, checks and notices."""
