"""The last rows that a model learnt from. A model that refits keeps them, as the start of its window."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from spcmon._arrays import FloatArray

from ..core.batch import Batch


def last_rows(data: Batch, count: int) -> Batch:
    """The end of a grouped batch as one stream, with a row of NaN where another stream begins."""
    rows = np.arange(max(0, len(data) - count), len(data))
    breaks = np.flatnonzero(np.diff(data.stream[rows])) + 1 if data.columns else rows[:0]
    last = data.take(np.insert(rows, breaks, rows[breaks - 1]))
    last.values[breaks + np.arange(len(breaks))] = np.nan
    return replace(last, keys=[""], stream=np.zeros(len(last), np.int64), received=None)


def rows_to_dict(rows: Batch) -> dict[str, Any]:
    extras = {n: a.tolist() for n in ("censored", "single", "mode") if (a := getattr(rows, n)) is not None}
    extras |= {n: _plain(a) for n in ("last_ok", "entry") if (a := getattr(rows, n)) is not None}
    return {"columns": rows.columns, "time": _plain(rows.time), "values": _plain(rows.values), **extras}


def rows_from_dict(stored: Mapping[str, Any]) -> Batch:
    rows = Batch.of(
        stored["values"],
        columns=stored["columns"],
        streams="",
        time=stored["time"],
        censored=stored.get("censored"),
        last_ok=stored.get("last_ok"),
        entry=stored.get("entry"),
        mode=stored.get("mode"),
    )
    return replace(rows, single=np.array(stored["single"], dtype=bool)) if "single" in stored else rows


def _plain(numbers: FloatArray) -> Any:
    """As nested lists, with None for NaN."""
    plain = numbers.astype(object)
    plain[np.isnan(numbers)] = None
    return plain.tolist()
