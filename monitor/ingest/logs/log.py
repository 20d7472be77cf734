"""One or more log files as batches."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Protocol

from ...charts.options import FitOptions, SensorOptions
from ...core.batch import DEFAULT_STREAM, Batch, Inputs
from ...core.errors import InputError
from ...core.progress import Progress, silent
from ..options import ReadOptions
from ..request import ReadRequest, RememberedLog

__all__ = ["Log", "open_log"]


class DataFrame(Protocol):
    """A frame of pandas or polars."""

    @property
    def columns(self) -> Any: ...

    def __len__(self) -> int: ...


LogData = str | os.PathLike[str] | DataFrame


class Log:
    """Made by `open_log`. What it tells of itself is complete once it has been read to the end."""

    def __init__(self, paths: Sequence[LogData], request: ReadRequest, progress: Progress) -> None:
        from .reader import LogReader  # it imports polars

        logs = [os.fspath(path) if isinstance(path, os.PathLike) else path for path in paths]
        self._reader = LogReader(logs, request, progress)
        self._report = self._reader.new_report()

    def batches(self) -> Iterator[Batch]:
        """The rows in bounded memory, from the start on every call. No batch is empty.

        Raises `InputError` at a line that cannot be read without guessing, or at the end if there was no row.
        """
        self._report = self._reader.new_report()
        return self._reader.batches(self._report)

    def read(self) -> Batch:
        """All the rows at once."""
        return Batch.concat(list(self.batches()))

    def remembered(self) -> dict[str, Any]:
        """The layout, as plain JSON values for `Model.layout`."""
        remembered = self._reader.remembered(self._report)
        return {"format": remembered.format, **remembered.model_dump(mode="json", exclude_defaults=True)}

    def describe(self) -> list[str]:
        """A few sentences on how the log was read."""
        return self._report.describe()

    @property
    def warnings(self) -> list[str]:
        return self._report.warnings

    def facts(self) -> dict[str, Any]:
        """The counts behind `describe`, as plain JSON values."""
        return self._report.facts()


def open_log(
    paths: LogData | Sequence[LogData],
    inputs: Inputs,
    options: ReadOptions | None = None,
    *,
    remembered: Mapping[str, Any] | None = None,
    stream: str | None = None,
    partial: bool = False,
    progress: Progress = silent,
) -> Log:
    """Work out how to read some files or data frames as one log. The path `-` is standard input.

    `remembered` is a model's `layout`, and `stream` names the stream of rows that name none. With
    `partial`, sensors that the log lacks are missing, with a warning, as long as it has some.
    Raises `InputError` where a file cannot be read, or only by guessing.
    """
    paths = paths if isinstance(paths, Sequence) and not isinstance(paths, str) else [paths]
    if not paths:
        raise InputError("no log was given")
    training = RememberedLog.of(remembered)
    request = ReadRequest.of(inputs, options or ReadOptions(), training, stream or DEFAULT_STREAM, partial)
    return Log(paths, request, progress)


def open_training_log(
    paths: LogData | Sequence[LogData],
    options: FitOptions,
    reading: ReadOptions,
    progress: Progress,
    stream: str | None = None,
) -> tuple[Log, FitOptions]:
    """The log, and the options to fit it with. An ignored column is still read if it tells when it is off."""
    if isinstance(options, SensorOptions):
        options = options.not_watching(reading.leaves_out)
        reading = reading.also_reading(options.off_only)
    return open_log(paths, options.inputs, reading, stream=stream, progress=progress), options
