"""Logs and messages into batches. Importing this package does not import polars."""

from .logs.labels import read_labels, write_labels
from .logs.log import Log, open_log
from .options import ReadOptions

__all__ = ["Log", "ReadOptions", "open_log", "read_labels", "write_labels"]
