"""The `prescco` command. `main`, `parser` and `flags` import nothing heavy, so that help is instant."""
