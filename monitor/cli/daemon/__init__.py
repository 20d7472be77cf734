"""The commands that start the daemon."""
