"""What a stream remembers of its channels, and what becomes of that at an acceptance or a refit.

`change_memory` has the rows named here, with an entry per channel. `channels` keeps `change_earlier`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spcmon._arrays import FloatArray

from .baseline import KINDS, SCALES, SPANS, Baseline
from .state_machine import State

STATE_NAMES = "change_memory", "change_earlier"
AVERAGES = len(SPANS)
"""The first rows are the moving averages."""
NOISE = AVERAGES
"""From here, a row for each scale: the recent mean of |faster − slower|."""
REACHED = NOISE + SCALES
"""The size of the latest news, which fades. This and the rows after it are 0 unless the channel is held."""
HELD = REACHED + 1
"""1 + the scale at which the channel was news."""
ORIGIN, PEAK = HELD + 1, HELD + 2
"""Where it was before, and the furthest that it went from there when it paged."""
LOWEST, HIGHEST = HELD + 3, HELD + 4
"""The span of what it has paged for."""
AGE, BACK_ROWS = HELD + 5, HELD + 6
"""The rows since its latest news, and those for which it has been back."""


def initial_state(baseline: Baseline, start: FloatArray | None = None) -> State:
    """Of a stream that has been at the readings `start`. Where it has none, at its latest normal."""
    channels = np.zeros(baseline.usual_range.size) if baseline.normals is None else baseline.normals[-1]
    if start is not None:
        normal = _readings(baseline, channels[None])
        channels = baseline.channels_at(np.where(np.isnan(start), normal, start))[0]
    memory = np.zeros((BACK_ROWS + 1, len(channels)), np.float32)
    memory[:AVERAGES] = channels
    return {"change_memory": memory, "change_earlier": memory[:2].copy()}


def holding(baseline: Baseline, state: State) -> FloatArray:
    """(streams, columns): the parts of the sensors that hold the alarm, negative where one is low.

    Any baseline of the streams' shape will do.
    """
    peaks = state["change_memory"][:, PEAK].astype(np.float64)
    peaks = peaks.reshape(len(peaks), KINDS, -1)
    return baseline.by_column(np.copysign(np.square(peaks).sum(axis=1), peaks.sum(axis=1)))


def present_readings(baseline: Baseline, state: State) -> FloatArray:
    """(streams, columns): the averages over 32 rows, at the covariates' mean. NaN for other columns."""
    return _readings(baseline, state["change_memory"][:, 2])


def accepted(state: State) -> State:
    """The state of streams whose present has been accepted: nothing holds, and no change is under way."""
    memory = np.array(state["change_memory"])
    memory[..., 2:AVERAGES, :] = memory[..., 1:2, :]
    memory[..., REACHED:, :] = 0
    return state | {"change_memory": memory}


def carried_over(
    baseline: Baseline, previous: Baseline, names: Sequence[str], previous_names: Sequence[str], state: State
) -> State:
    """The state of the same streams after a refit. Averages keep their readings, and what has paged holds."""
    places = {previous_names[column]: j for j, column in enumerate(previous.columns)}
    source = np.array([places.get(names[column], -1) for column in baseline.columns])
    located = slice(2 * len(source))  # the levels and relations

    def moved(values: NDArray[Any], averages: int) -> NDArray[Any]:
        """In the new order of the sensors, with the first rows in the new units."""
        by_kind = values.reshape(*values.shape[:-1], KINDS, -1)
        new = np.where(source >= 0, by_kind[..., source], 0).reshape(*values.shape[:-1], -1)
        readings = (values[..., :averages, : len(places)] * previous.scale + previous.mean)[..., source]
        rows = baseline.by_column(np.where(source >= 0, readings, np.nan).reshape(-1, len(source)))
        new[..., :averages, located] = baseline.channels_at(rows)[:, located].reshape(
            *readings.shape[:-1], -1
        )
        return new

    before, memory = moved(state["change_memory"], 1), moved(state["change_memory"], AVERAGES)
    shift = (memory[..., 1, :] - before[..., 1, :]) * (memory[..., HELD, :] > 0)
    memory[..., [ORIGIN, LOWEST, HIGHEST], :] += shift[..., None, :]
    return state | {"change_memory": memory, "change_earlier": moved(state["change_earlier"], 2)}


def _readings(baseline: Baseline, channels: NDArray[Any]) -> FloatArray:
    return baseline.by_column(channels[:, : len(baseline.columns)] * baseline.scale + baseline.mean, np.nan)
