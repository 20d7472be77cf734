"""The flags that commands share, those that come from options, and the sections of the help."""
