"""The replay loop."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..charts.model import Model
from ..core.files import atomic_write
from ..core.labels import Labels
from ..core.progress import Progress, silent
from ..engine import Engine, Result
from ..ingest import ReadOptions, open_log, read_labels
from ..ingest.logs.log import LogData
from .counts import SummaryBuilder
from .scores import ScoresWriter
from .summary import Summary
from .threads import ahead, behind, reader_and_writer

__all__ = ["replay"]

FilePath = str | os.PathLike[str]


def replay(
    chart: Model | Engine,
    logs: LogData | Sequence[LogData],
    reading: ReadOptions | Mapping[str, Any] | None = None,
    *,
    stream: str | None = None,
    remembered: Mapping[str, Any] | None = None,
    labels: Labels | FilePath | None = None,
    scores: FilePath | None = None,
    events: FilePath | None = None,
    on_result: Callable[[Result], object] | None = None,
    keep_results: bool = False,
    progress: Progress = silent,
) -> Summary:
    """Score logs in bounded memory. Raises `InputError` for one that cannot be read, and then writes no file.

    Args:
        chart: A model, or a new engine without an executor: that names the chart, and may start itself.
        logs: Paths, or pandas or polars frames.
        stream: The stream of a log without a stream column.
        remembered: The layout to expect. By default, the model's.
        labels: Known periods, or their file, for `Summary.labels`.
        scores: A CSV file to write, with a line for each observation.
        events: A JSON Lines file to write.
        on_result: Called with each of the engine's results, in order.
        keep_results: Keep those in `Summary.results`, for `to_pandas` and `plot`. A frame's are always kept.
    """
    engine = chart if isinstance(chart, Engine) else Engine(chart.kind, chart)
    layout = engine.models.layout(stream) if remembered is None else remembered
    several = len({model.inputs.columns for model in engine.models.by_stream.values()}) > 1
    log = open_log(
        logs,
        engine.inputs,
        ReadOptions.of(reading),
        remembered=layout,
        stream=stream,
        partial=several,
        progress=progress,
    )
    engine.report_fault_spells = engine.inputs.of_sensors
    builder = SummaryBuilder(
        engine, labels if isinstance(labels, Labels | None) else read_labels(labels, log)
    )
    keep_results, results = keep_results or hasattr(logs, "columns"), []
    with ExitStack() as stack:
        table = scores and ScoresWriter(
            stack.enter_context(atomic_write(Path(scores))),
            engine.statistics,
            subgroups=not engine.inputs.of_sensors,
        )
        events_file = events and stack.enter_context(atomic_write(Path(events)))
        reader, writer = stack.enter_context(reader_and_writer())
        write = stack.enter_context(behind(table.add, writer)) if table else None
        for batch in stack.enter_context(closing(ahead(log.batches(), reader))):
            result = engine.process(batch)
            builder.add(batch, result)
            if write:
                write(result.observations)
            if events_file:
                events_file.writelines(event.to_json() + b"\n" for event in result.events)
            if on_result:
                on_result(result)
            if keep_results:
                results.append(result)
        return replace(builder.summary(log), results=results)
