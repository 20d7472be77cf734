"""A model for each stream of a log, with its verdict."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, Future, as_completed
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..charts.findings import Findings, Verdict
from ..charts.leaving_out import columns_to_learn
from ..charts.model import Model, fit
from ..charts.options import FitOptions
from ..charts.streams.unlike import UnlikeStream, unlike_streams
from ..core.batch import Batch
from ..core.errors import InputError
from ..core.labels import Labels
from ..core.progress import Progress, silent
from .checked_fit import fit_and_check


@dataclass(frozen=True, eq=False)
class StreamFit:
    stream: str
    rows: int
    content: bytes | None = None
    """Of the model file, which can pass between processes where a `Model` cannot. None if the fit failed."""
    findings: Findings = field(default_factory=Findings)
    error: str = ""

    @property
    def model(self) -> Model | None:
        return Model.from_json(self.content) if self.content else None


@dataclass(frozen=True, eq=False)
class StreamFitter:
    """Fits a stream as `fit_and_check` would if the log held no other."""

    kind: str
    options: FitOptions
    layout: Mapping[str, Any] | None = None
    labels: Labels | None = None
    check: bool = True

    def __call__(self, rows: Batch) -> StreamFit:
        stream, labels = rows.keys[0], self.labels
        if labels:
            labels = replace(labels, periods=[p for p in labels.periods if p.stream in (None, stream)])
        fitting: Callable[..., tuple[Model, Findings]] = fit_and_check if self.check else fit
        try:
            model, findings = fitting(
                self.kind,
                rows,
                self.options,
                layout=self.layout,
                labels=labels if labels and (labels.periods or labels.normal or labels.complete) else None,
            )
        except InputError as error:
            return StreamFit(stream, len(rows), error=str(error))
        return StreamFit(stream, len(rows), model.to_json(), findings)


def fit_each_stream(
    fitter: StreamFitter, data: Batch, helpers: Executor | None = None, progress: Progress = silent
) -> tuple[list[StreamFit], list[UnlikeStream]]:
    """The fits in order of the streams' first rows, and the streams that are unlike their peers.

    `helpers` are other processes to share the work with. The models do not depend on who fitted them.
    """
    data = data.take(~data.is_command).by_stream()[0]
    ends = np.cumsum(np.bincount(data.stream))[:-1]
    streams = [data.of_one_stream(rows) for rows in np.split(np.arange(len(data)), ends) if len(rows)]
    by_name: dict[str, StreamFit] = {}
    progress("fitting each stream", 0, len(streams))
    for done in _shared_out(fitter, streams, helpers):
        by_name[done.stream] = done
        progress("fitting each stream", len(by_name), len(streams))
    fits = [by_name[stream] for stream in data.keys]
    learnt = [done.findings.learnt_from for done in fits if done.findings.learnt_from]
    if not (learnt and fitter.options.inputs.of_sensors):
        return fits, []
    unlike = unlike_streams(columns_to_learn(Batch.concat(learnt).by_stream()[0], fitter.options))
    odd = {found.stream: found for found in unlike}
    return [_doubted(done, odd[done.stream]) if done.stream in odd else done for done in fits], unlike


def _shared_out(fitter: StreamFitter, streams: list[Batch], helpers: Executor | None) -> Iterator[StreamFit]:
    """The helpers work from the front of the list, and this process from its end, until they meet."""
    # The first fit compiles the loops, which the helpers then find in the cache.
    yield from map(fitter, streams[:1])
    if helpers is None or len(streams) <= 2:
        yield from map(fitter, streams[1:])
        return
    waiting: dict[Future[StreamFit], Batch] = {helpers.submit(fitter, rows): rows for rows in streams[1:]}
    while waiting:
        if (last := next(reversed(waiting))).cancel():
            yield fitter(waiting.pop(last))
            finished = [future for future in waiting if future.done()]
        else:
            finished = [next(as_completed(waiting))]
        for future in finished:
            rows = waiting.pop(future)
            try:
                yield future.result()
            except BrokenExecutor as error:
                yield StreamFit(rows.keys[0], len(rows), error=str(error))


def _doubted(done: StreamFit, unlike: UnlikeStream) -> StreamFit:
    doubts, verdict = [unlike.doubt, *done.findings.doubts], done.findings.verdict
    verdict = verdict and Verdict.weighing(doubts, verdict.evidence, verdict.next_step)
    return replace(done, findings=replace(done.findings, doubts=doubts, verdict=verdict))
