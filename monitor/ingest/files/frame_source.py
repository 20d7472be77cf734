"""A pandas or polars frame as the source of a log."""

from typing import Any

import narwhals as nw
import polars as pl

from ...core.errors import InputError
from .source import LogSource


class FrameSource(LogSource):
    """It has rows in the place of a file's bytes."""

    def __init__(self, frame: Any) -> None:
        self.name, self.kind, self.on_progress = "the data frame", "frame", lambda position: None
        self.frame = frame if isinstance(frame, pl.DataFrame) else _as_polars(frame)
        self.size = len(self.frame)


def _as_polars(native: Any) -> pl.DataFrame:
    """Column by column, as `polars.from_pandas` needs pyarrow. An index of names or times is a column."""
    try:
        frame = nw.from_native(native, eager_only=True)
    except TypeError as error:
        raise InputError(
            f"a {type(native).__name__} is no log: give a path, a pandas or polars DataFrame, "
            "or a `spcmon.Batch`"
        ) from error
    except nw.exceptions.DuplicateError as error:
        raise InputError(f"the data frame: {str(error).strip()}") from error
    columns = {str(name): frame.get_column(name) for name in frame.columns}
    if (index := nw.maybe_get_index(frame)) is not None:
        for level, name in reversed(list(enumerate(index.names))):
            values = nw.from_native(index.get_level_values(level).to_series(), series_only=True)
            if name is not None or values.dtype == nw.Datetime:
                key = "time" if name is None else str(name)
                columns = {key: columns.get(key, values), **columns}
    return pl.DataFrame({name: _series(column) for name, column in columns.items()})


def _series(column: Any) -> pl.Series:
    if column.dtype == nw.Datetime and column.dtype.time_zone:
        in_utc = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        return pl.Series(in_utc.to_numpy().astype("M8[us]")).dt.replace_time_zone("UTC")
    if column.dtype.is_temporal() and column.dtype != nw.Date:
        return pl.Series(column.to_numpy().astype("M8[us]" if column.dtype == nw.Datetime else "m8[us]"))
    if column.dtype.is_numeric():
        return pl.Series(column.to_numpy(), nan_to_null=True)
    known = (~column.is_null()).to_list()
    cells = [str(cell) if is_known else None for cell, is_known in zip(column.to_list(), known, strict=True)]
    return pl.Series(cells, dtype=pl.String)
