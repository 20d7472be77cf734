"""Running the fits that streams wait for, here or on an executor."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from dataclasses import dataclass, replace
from typing import Any

from ...charts.model import fit
from ...charts.options import FitOptions
from ...core.batch import Batch
from ...core.errors import InputError
from .drift_allowance import with_drift_allowance

IN_FLIGHT = 4  # each job holds a copy of its window, so the rest are made only when their turn comes
ATTEMPTS = 6  # a worker that was killed says nothing about the data, unless it happens every time


@dataclass(frozen=True)
class FitResult:
    model: bytes | None
    """As a model file: the chart in force is then the very one that a checkpoint gives back."""
    error: str = ""


@dataclass(frozen=True, eq=False)
class FitJob:
    kind: str
    options: FitOptions
    rows: Batch | None
    layout: Mapping[str, Any]
    allow_drift: bool = False
    search: bool = False
    """Whether to look for upsets, as the rows include some that no chart has judged."""

    def run(self) -> FitResult:
        if self.rows is None:
            return FitResult(None, "no observation had a value")
        try:
            rows = with_drift_allowance(self.rows) if self.allow_drift else self.rows
            options = self.options.for_later_rows()
            model, _ = fit(self.kind, rows, options, layout=self.layout, search=self.search)
            return FitResult(replace(model, recent=None).to_json())  # the stream has its window already
        except InputError as error:
            return FitResult(None, str(error))
        except Exception as error:  # one stream's data must not stop the others from being watched
            return FitResult(None, f"{type(error).__name__}: {error}")


class FitQueue:
    """The fits that are due, by stream, in the order in which they fell due."""

    def __init__(self, executor: Executor | None) -> None:
        self._executor = executor
        self._due: dict[str, Callable[[], FitJob]] = {}
        self._running: dict[str, Future[FitResult]] = {}
        self._attempts: dict[str, int] = {}

    def request(self, stream: str, job: Callable[[], FitJob]) -> FitResult | None:
        """Without an executor, fit now. With one, the result comes from `finished`."""
        if self._executor is None:
            return job().run()
        self.queue(stream, job)
        return None

    def queue(self, stream: str, job: Callable[[], FitJob]) -> None:
        self._due[stream] = job

    def cancel(self, stream: str) -> None:
        self._due.pop(stream, None)
        self._attempts.pop(stream, None)
        if future := self._running.pop(stream, None):
            future.cancel()

    def finished(self) -> Iterator[tuple[str, FitResult]]:
        """The fits that have ended. Starts the next ones."""
        for stream in list(self._due if self._executor is None else self._running):
            if (fitted := self._result(stream)) is not None:
                self.cancel(stream)
                yield stream, fitted
        for stream, job in self._due.items():
            if self._executor is None or len(self._running) >= IN_FLIGHT:
                break
            if stream not in self._running:
                self._running[stream] = self._submit(self._executor, job())

    @staticmethod
    def _submit(executor: Executor, job: FitJob) -> Future[FitResult]:
        try:
            return executor.submit(job.run)
        except (BrokenExecutor, OSError) as error:
            failed: Future[FitResult] = Future()
            failed.set_exception(error)
            return failed

    def _result(self, stream: str) -> FitResult | None:
        if self._executor is None:
            return self._due[stream]().run()
        if not self._running[stream].done():
            return None
        try:
            return self._running.pop(stream).result()
        except (Exception, CancelledError) as error:
            self._attempts[stream] = self._attempts.get(stream, 0) + 1
            if self._attempts[stream] < ATTEMPTS:
                return None
            return FitResult(None, f"its worker failed {ATTEMPTS} times: {type(error).__name__}: {error}")
