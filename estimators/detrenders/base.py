"""What every detrender is, and the contiguous blocks on which each is tuned."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from spcmon._arrays import FloatArray
from spcmon._stored import Shape, Sizes, Stored, to_stored

FORMAT = 1

Settings = Mapping[str, FloatArray]
"""What is tuned, by name: one number for each output."""


class _PerOutput:
    """The codec of `Settings`."""

    def read(self, stored: Any, sizes: Sizes) -> Settings:
        return {name: Shape("outputs").read(values, sizes) for name, values in dict(stored).items()}

    def write(self, value: Settings) -> dict[str, list[float]]:
        return {name: values.tolist() for name, values in value.items()}


@dataclass(frozen=True, eq=False)
class Detrender(Stored, ABC):
    """A fitted regression of p outputs on q inputs. It never changes."""

    name: ClassVar[str]
    tuned: ClassVar[tuple[str, ...]] = ()
    """The names of its settings."""

    settings: Annotated[Settings, _PerOutput()]

    @classmethod
    @abstractmethod
    def tune(cls, x: FloatArray, y: FloatArray, rng: np.random.Generator) -> Settings:
        """For each output, the settings that best predict contiguous blocks that were held out."""

    @classmethod
    @abstractmethod
    def fit(cls, x: FloatArray, y: FloatArray, settings: Settings, rng: np.random.Generator) -> Self:
        """Fit with these settings. `fit_detrender` is the way in: it checks the data, and tunes."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """(inputs, outputs)."""

    @property
    def tuning(self) -> dict[str, list[float]]:
        """What cross-validation chose, as plain JSON. Give it to `fit_detrender` to refit without tuning."""
        return _PerOutput().write(self.settings)

    def predict(self, x: ArrayLike) -> FloatArray:
        """(n, q) inputs to (n, p) outputs, each row by itself. A row with NaN or infinity gives NaN."""
        rows = np.asarray(x, dtype=np.float64)
        if rows.ndim != 2 or rows.shape[1] != self.shape[0]:
            raise ValueError(f"the detrender takes rows of {self.shape[0]} inputs, not shape {rows.shape}")
        whole = np.asarray(np.isfinite(rows).all(axis=1))
        with np.errstate(over="ignore", invalid="ignore"):
            predicted = self._predict(rows if whole.all() else np.where(whole[:, None], rows, 0.0))
        predicted[~whole] = np.nan
        return predicted

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values, from which `detrender_from_dict` makes one that predicts the very same."""
        stored = to_stored(self)
        return {"format": FORMAT, "name": self.name, "tuning": stored.pop("settings"), **stored}

    @abstractmethod
    def _predict(self, x: FloatArray) -> FloatArray: ...


def blocks(n: int, count: int) -> list[slice]:
    """Cut n rows into contiguous folds. With shuffled folds, autocorrelation would understate the error."""
    edges = np.linspace(0, n, min(count, n) + 1).astype(int).tolist()
    return [slice(start, stop) for start, stop in pairwise(edges)]


def chunks(n: int, width: int) -> list[slice]:
    """Cut n rows so that a work array of this width stays near 2 MB, and so in the cache."""
    step = max(2**18 // max(width, 1), 1)
    return [slice(start, min(start + step, n)) for start in range(0, n, step)]
