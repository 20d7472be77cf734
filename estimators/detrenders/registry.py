"""The table of detrenders. A new one is a subclass of `Detrender` and an entry here."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike

from spcmon._arrays import FloatArray
from spcmon._stored import Shape, Sizes, from_stored

from .adaptive_lasso import AdaptiveLasso
from .base import FORMAT, Detrender, Settings
from .boosting import XGBoost
from .knn import NearestNeighbours
from .linear import NoDetrending
from .random_forest import RandomForest
from .ridge import Ridge

_KINDS: tuple[type[Detrender], ...] = (
    NoDetrending,
    Ridge,
    AdaptiveLasso,
    NearestNeighbours,
    RandomForest,
    XGBoost,
)
DETRENDERS: dict[str, type[Detrender]] = {kind.name: kind for kind in _KINDS}

MAX_MAGNITUDE = 1e150
"""Past this, sums of squares overflow."""


def fit_detrender(
    name: str,
    x: ArrayLike,
    y: ArrayLike,
    *,
    rng: np.random.Generator | int,
    tuning: Mapping[str, Any] | None = None,
) -> Detrender:
    """Regress each column of y (n, p) on x (n, q). The rows are finite, and in time order.

    Each output is tuned by cross-validation on contiguous blocks, unless `tuning` is that of an earlier fit
    with the same outputs. `rng` is a generator or a seed. Raises ValueError on data that cannot be used.
    """
    kind, inputs, outputs = _kind(name), _checked(x, "x"), _checked(y, "y")
    if len(inputs) != len(outputs):
        raise ValueError(f"x has {len(inputs)} rows, but y has {len(outputs)}")
    if kind is not NoDetrending and (len(inputs) < 2 or not inputs.size or not outputs.size):
        raise ValueError(
            f"the {name} detrender needs at least two rows, one input and one output, "
            f"not x of shape {inputs.shape} and y of shape {outputs.shape}"
        )
    rng = np.random.default_rng(rng)
    # Separate streams, so that a fit is the same whether or not it did its own tuning.
    tuning_rng, fit_rng = map(np.random.default_rng, rng.integers(2**63, size=2))
    if tuning is None:
        return kind.fit(inputs, outputs, kind.tune(inputs, outputs, tuning_rng), fit_rng)
    return kind.fit(inputs, outputs, _settings(kind, tuning, outputs.shape[1]), fit_rng)


def detrender_from_dict(stored: Mapping[str, Any]) -> Detrender:
    """Undo `Detrender.to_dict`. Raises KeyError, TypeError or ValueError on a damaged record."""
    if stored["format"] != FORMAT:
        raise ValueError(f"detrender format {stored['format']!r} is unknown: this version reads {FORMAT}")
    kind = _kind(stored["name"])
    detrender = from_stored(kind, {**stored, "settings": stored["tuning"]})
    _settings(kind, detrender.settings, detrender.shape[1])
    return detrender


class _ByName:
    """The codec of a field that may hold any kind of detrender."""

    def read(self, stored: Any, sizes: Sizes) -> Detrender:
        return detrender_from_dict(stored)

    def write(self, value: Detrender) -> dict[str, Any]:
        return value.to_dict()


AnyDetrender = Annotated[Detrender, _ByName()]


def _kind(name: str) -> type[Detrender]:
    if name not in DETRENDERS:
        raise ValueError(f"unknown detrender {name!r}: choose from {', '.join(DETRENDERS)}")
    return DETRENDERS[name]


def _settings(kind: type[Detrender], tuning: Mapping[str, Any], outputs: int) -> Settings:
    if set(tuning) != set(kind.tuned):
        raise ValueError(f"the tuning of {kind.name} must hold {list(kind.tuned)}, not {list(tuning)}")
    try:
        settings = {name: Shape(outputs).read(tuning[name], {}) for name in kind.tuned}
    except ValueError as error:
        raise ValueError(f"each setting of {kind.name} {error}") from error
    if any((values < 0).any() for values in settings.values()):
        raise ValueError(f"the tuning of {kind.name} must not be negative")
    return settings


def _checked(table: ArrayLike, name: str) -> FloatArray:
    values = np.asarray(table, dtype=np.float64)
    if values.ndim != 2:
        raise ValueError(f"{name} must be (rows, columns), not of shape {values.shape}")
    if not (values.min(initial=0) >= -MAX_MAGNITUDE and values.max(initial=0) <= MAX_MAGNITUDE):
        row, column = np.argwhere(~(np.abs(values) <= MAX_MAGNITUDE))[0]
        raise ValueError(
            f"{name}[{row}, {column}] is {values[row, column]}: detrending needs ±{MAX_MAGNITUDE} at most"
        )
    return values
