"""How the lots of a training set differ: by chance, as a few odd ones, or in the course of time."""

from .population import Population
from .time_order import Change, change_in
from .unlike import LotCheck, check_lots
from .variation import CRITICAL_DEVIANCE, LotFit, fit_lots, lots_log_likelihood, some_lots

__all__ = [
    "CRITICAL_DEVIANCE",
    "Change",
    "LotCheck",
    "LotFit",
    "Population",
    "change_in",
    "check_lots",
    "fit_lots",
    "lots_log_likelihood",
    "some_lots",
]
