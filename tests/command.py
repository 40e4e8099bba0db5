"""The installed `prescco` command, as a function of its words."""

from importlib.metadata import entry_points

main = entry_points(group="console_scripts")["prescco"].load()
