"""The loops that are written in C: recursions from row to row, and reading numbers from text."""

from .calling import call

__all__ = ["call"]
