"""A Parquet file or a data frame. A struct's fields are columns, and so are the places of a list."""

import contextlib
from collections.abc import Collection, Iterator

import numpy as np
import polars as pl

from ...core.errors import InputError
from ...core.names import tidy
from ..options import Decimal
from .source import LogSource
from .table import CHUNK_CELLS, Chunk, LogTable, check_width


class TypedTable(LogTable):
    line_noun = "record"

    def __init__(self, source: LogSource, frame: pl.DataFrame | None = None) -> None:
        """Without a `frame`, the source is a Parquet file."""
        self.source, self.description = source, "Parquet" if frame is None else "a table"
        with self._failures():
            if frame is None:
                self._file = pl.scan_parquet(source.path.resolve(), glob=False, hive_partitioning=False)
            else:
                self._file = frame.lazy()
            self._rows = int(self._file.select(pl.len()).collect().item())
            columns = [
                column
                for i, (name, dtype) in enumerate(self._file.collect_schema().items())
                for column in self._flattened(name, pl.nth(i), dtype)
            ]
        self.names = [tidy(name) for name, _ in columns]
        self._columns = [cells.alias(str(i)) for i, (_, cells) in enumerate(columns)]
        check_width(source, len(columns))

    def _flattened(self, name: str, cells: pl.Expr, dtype: pl.DataType) -> Iterator[tuple[str, pl.Expr]]:
        if isinstance(dtype, pl.Struct):
            for i, (inner, kind) in enumerate(dtype.to_schema().items()):
                yield from self._flattened(inner, cells.struct[i], pl.Schema({inner: kind})[inner])
        elif isinstance(dtype, pl.List | pl.Array) and (
            dtype.inner.is_numeric() or dtype.inner == pl.Boolean
        ):
            cells = cells.cast(pl.List(pl.Float64))
            places = self._file.select(cells.list.len().max()).collect().item() or 0
            check_width(self.source, places)
            yield from ((f"{name}{i + 1}", cells.list.get(i, null_on_oob=True)) for i in range(places))
        elif dtype.is_nested() or dtype in (pl.Binary, pl.Object):
            yield name, pl.when(cells.is_not_null()).then(pl.lit(str(dtype.base_type())))
        elif dtype == pl.Duration:
            yield name, cells.dt.total_microseconds() / 1e6
        elif dtype.is_float() or dtype.is_decimal():
            yield name, cells.cast(pl.Float64)
        else:
            yield name, cells if dtype.is_integer() or dtype == pl.Datetime else cells.cast(pl.String)

    def chunks(self, numeric: Collection[int] = (), decimal: Decimal | None = None) -> Iterator[Chunk]:
        step = 4 * CHUNK_CELLS // max(len(self.names), 16)
        for start in range(0, self._rows, step):
            with self._failures():
                cells = self._file.slice(start, step).select(self._columns).collect()
            self.source.on_progress(self.source.size * (start + len(cells)) // self._rows)
            yield Chunk(cells, np.arange(start + 1, start + len(cells) + 1))

    @contextlib.contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            yield
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            cause = str(error).partition("\n")[0]
            raise InputError(f"{self.source.name}: cannot be read as {self.description}: {cause}") from error
