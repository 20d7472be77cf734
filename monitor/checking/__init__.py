"""Checking a fitted chart against its own training data, for a verdict on whether it can be trusted."""

from .checked_fit import fit_and_check

__all__ = ["fit_and_check"]
