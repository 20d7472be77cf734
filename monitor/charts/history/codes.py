"""Error codes and overload values in the training data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spcmon.estimators.error_codes import error_codes

from ...core.batch import Batch
from .periods import unbroken

MIN_SPELLS = 3
"""A code that came so often is a habit of its sensor. A rarer one is news, and must page if it comes back."""


@dataclass(frozen=True)
class ErrorCode:
    sensor: str
    value: float
    readings: int
    missing_later: bool
    """Whether the model takes it as missing too."""


def find_codes(data: Batch) -> list[ErrorCode]:
    found = []
    for column, values in error_codes(data.values).items():
        for value in values:
            rows = np.flatnonzero(data.values[:, column] == value)
            spells = sum(1 for _ in unbroken(data, rows))
            found.append(ErrorCode(data.columns[column], value, len(rows), spells >= MIN_SPELLS))
    return found


def by_sensor(codes: Sequence[ErrorCode]) -> dict[str, list[float]]:
    values: dict[str, list[float]] = {}
    for code in codes:
        values.setdefault(code.sensor, []).append(code.value)
    return values


def without_codes(data: Batch, codes: Mapping[str, Sequence[float]]) -> Batch:
    """With each sensor's codes as missing values."""
    if not codes:
        return data
    values = data.values.copy()
    for name, column in zip(data.columns, values.T, strict=True):
        if name in codes:
            column[np.isin(column, codes[name])] = np.nan
    return replace(data, values=values)
