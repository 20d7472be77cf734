"""The daemon's status page, and what it is told of the streams."""
