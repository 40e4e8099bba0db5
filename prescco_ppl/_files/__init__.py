"""Reading and writing users' files. Nothing here knows what a column means."""
