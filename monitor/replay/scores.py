"""The scores file: a line of CSV for each observation."""

import io
from collections.abc import Sequence
from typing import BinaryIO

import numpy as np

from spcmon._arrays import FloatArray

from ..core.text import text_cell
from ..core.times import as_datetimes
from ..engine import Observations

DIGITS = 10
"""The last few of a float's digits differ between processors, and with where a batch was cut."""

_EXACT_POWERS = np.array([float(10**n) for n in range(23)])


class ScoresWriter:
    def __init__(self, file: BinaryIO, statistics: Sequence[str], *, subgroups: bool = False) -> None:
        self._file, self._subgroups = file, subgroups
        header = ["stream", "time", "row", *map(text_cell, statistics), "signal", "alarm", "escalated"]
        file.write(",".join(header + ["subgroup"] * subgroups).encode() + b"\n")

    def add(self, observations: Observations) -> None:
        import polars as pl

        if not len(observations):
            return
        batch = observations.batch
        values = rounded_scores(np.ascontiguousarray(observations.values.T))
        columns = [
            pl.Series([text_cell(key) for key in batch.keys]).gather(batch.stream),
            pl.Series(as_datetimes(batch.time)),
            pl.Series(batch.row),
            *(pl.Series(column, nan_to_null=True) for column in values),
            pl.Series(observations.signal.astype(np.uint8)),
            pl.Series(observations.alarm.astype(np.uint8)),
            pl.Series(observations.escalated.astype(np.uint8)),
        ]
        if self._subgroups:
            names = [""] * len(batch) if batch.subgroup is None else batch.subgroup.tolist()
            columns.append(pl.Series([name and text_cell(name) for name in names], dtype=pl.String))
        table = pl.DataFrame({str(i): column for i, column in enumerate(columns)})
        text = io.BytesIO()
        table.write_csv(
            text, include_header=False, quote_style="never", datetime_format="%Y-%m-%dT%H:%M:%S%.fZ"
        )
        self._file.write(text.getbuffer())


def rounded_scores(values: FloatArray) -> FloatArray:
    """To `DIGITS` significant digits, as polars rounds. Numpy is faster, where a float holds the scale."""
    import polars as pl

    sizes = np.abs(values)
    with np.errstate(all="ignore"):
        places = DIGITS - 1 - np.floor(np.log10(sizes))
        scale = _EXACT_POWERS.take(places.astype(np.int64), mode="clip")
        rounded: FloatArray = np.copysign(np.floor(sizes * scale + 0.5) / scale, values)
    if (extreme := (sizes > 0) & ((places < 0) | (places >= len(_EXACT_POWERS)))).any():
        rounded[extreme] = pl.Series(np.clip(values[extreme], -1e308, 1e308)).round_sig_figs(DIGITS)
    return rounded
