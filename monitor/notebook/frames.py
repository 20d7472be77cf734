"""Scores and events as data frames."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..charts.base import Unscored
from ..core.errors import InputError
from ..core.times import as_datetimes
from ..engine import Event, Observations, Result
from ..replay import Summary

if TYPE_CHECKING:
    import polars as pl

TableName = Literal["scores", "events"]


def to_polars(scored: Result | Summary, table: TableName = "scores") -> "pl.DataFrame":
    """The scores or the events of an engine's result or of a replay. Times are in UTC.

    The scores have a row for each observation, with each statistic and its limits. The events have a row
    for each event, with the fields of its leading sensor, and the names of all its `sensors`.
    """
    import polars as pl

    if table not in ("scores", "events"):
        raise InputError(f"table must be 'scores' or 'events', not {table!r}")
    results = results_of(scored)
    if table == "scores":
        frame = pl.concat(_scores(result.observations) for result in results)
    else:
        frame = _events([event for result in results for event in result.events])
    unused = [
        column.name
        for column in frame
        if column.name.endswith(("_lower", "_upper")) or column.name in ("time", "subgroup")
        if len(column) and column.null_count() == len(column)
    ]
    return frame.with_columns(pl.col("time").dt.replace_time_zone("UTC")).drop(unused)


def to_pandas(scored: Result | Summary, table: TableName = "scores") -> Any:
    """As `to_polars`, with the time as the index if the rows have one. It needs pandas."""
    import pandas as pd  # type: ignore[import-untyped, import-not-found, unused-ignore]

    frame = pd.DataFrame({column.name: column.to_numpy() for column in to_polars(scored, table)})
    return frame.set_index("time").tz_localize("UTC") if "time" in frame else frame


def results_of(scored: Result | Summary) -> Sequence[Result]:
    if isinstance(scored, Result):
        return [scored]
    if not scored.results:
        raise InputError("this replay of a file kept no scores. Call `replay` with keep_results=True")
    return scored.results


def _scores(observations: Observations) -> "pl.DataFrame":
    import polars as pl

    batch = observations.batch
    columns = {
        "stream": pl.Series(list(batch.keys), dtype=pl.String).gather(batch.stream),
        "time": pl.Series(as_datetimes(batch.time)),
        "row": pl.Series(batch.row),
    }
    names = [None] * len(batch) if batch.subgroup is None else [name or None for name in batch.subgroup]
    columns["subgroup"] = pl.Series(names, dtype=pl.String)
    sides = {"": observations.values, "_lower": observations.lower, "_upper": observations.upper}
    for place, statistic in enumerate(observations.statistics):
        columns |= {
            statistic + side: pl.Series(table[:, place], nan_to_null=True) for side, table in sides.items()
        }
    reasons = pl.Series([why.name.lower() if why else None for why in Unscored]).gather(observations.unscored)
    flags = {"signal": observations.signal, "alarm": observations.alarm, "escalated": observations.escalated}
    return pl.DataFrame({**columns, **flags, "unscored": reasons})


def _events(events: Sequence[Event]) -> "pl.DataFrame":
    import polars as pl

    def plain(event: Event) -> dict[str, Any]:
        fields: dict[str, Any] = event.to_dict() | {"row": event.row}
        sensors = fields.pop("contributors")
        fields |= {**(sensors[0] if sensors else {}), "sensors": [sensor["sensor"] for sensor in sensors]}
        return {
            name: ", ".join(value) if isinstance(value, list) else value for name, value in fields.items()
        }

    always = ("id", "type", "chart", "stream", "time", "statistic", "value", "limit", "row", "sensors")
    frame = pl.DataFrame(list(map(plain, events)) or {name: [] for name in always}, infer_schema_length=None)
    return frame.with_columns(time=as_datetimes(np.array([event.time for event in events], np.float64)))
