"""The `prescco` command, found as an installer's script finds it."""

from importlib.metadata import entry_points

main = entry_points(group="console_scripts")["prescco"].load()


def prescco(*words):
    """Run the command in this process, and give its exit status."""
    return main([str(word) for word in words])
