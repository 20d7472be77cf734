"""A normal that an operator has accepted, beside that of training."""

from collections.abc import Mapping, Sequence

import msgspec
import numpy as np

from spcmon._arrays import FloatArray

from .baseline import Baseline


class AcceptedNormal(msgspec.Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """What a stream was doing when an operator accepted it. Checkpoints and model files store this."""

    readings: dict[str, float]
    widening: dict[str, float] = {}
    """By statistic, the factor on its limit."""
    replaced: dict[str, float] = {}
    """Where the wandering sensors had been followed to, which stays normal. An undo goes back there."""
    paces: dict[str, float] = {}
    """How far a sensor that was on a steady slope may move in a row from now on."""
    mode: str = ""
    observation: int = 0
    """The stream's count of observations at the time."""


def normal_readings(normals: Sequence[AcceptedNormal]) -> list[dict[str, float]]:
    """Those of each accepted normal, after those that the plant had wandered to before it."""
    return [readings for normal in normals for readings in (normal.replaced, normal.readings) if readings]


def in_columns(readings: Mapping[str, float], columns: Sequence[str]) -> FloatArray:
    """NaN for a column that has none."""
    return np.array([readings.get(name, np.nan) for name in columns])


def with_accepted(baseline: Baseline, normals: Sequence[AcceptedNormal], columns: Sequence[str]) -> Baseline:
    """The baseline, for which those are normal too."""
    table = [in_columns(readings, columns) for readings in normal_readings(normals)]
    if not table:
        return baseline
    paces = np.nan_to_num([in_columns(normal.paces, columns) for normal in normals]).max(axis=0)
    return baseline.with_normals(np.array(table)).with_paces(paces)
