"""The `prescco` command, found as an installer's script finds it."""

from importlib.metadata import entry_points


def prescco(*words):
    """Run the command in this process, and give its exit status."""
    (script,) = entry_points(group="console_scripts", name="prescco")
    return script.load()([str(word) for word in words])
