"""One or more log files as batches."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ...core.batch import DEFAULT_STREAM, Batch, Inputs
from ...core.errors import InputError
from ...core.progress import Progress, silent
from ..options import ReadOptions
from ..request import ReadRequest, RememberedLog

__all__ = ["Log", "open_log"]

LogPath = str | os.PathLike[str]


class Log:
    """Made by `open_log`. What it tells of itself is complete once it has been read to the end."""

    def __init__(self, paths: Sequence[LogPath], request: ReadRequest, progress: Progress) -> None:
        from .reader import LogReader  # it imports polars

        self._reader = LogReader([os.fspath(path) for path in paths], request, progress)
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
    paths: LogPath | Sequence[LogPath],
    inputs: Inputs,
    options: ReadOptions | None = None,
    *,
    remembered: Mapping[str, Any] | None = None,
    stream: str | None = None,
    partial: bool = False,
    progress: Progress = silent,
) -> Log:
    """Work out how to read some files as one log. The path `-` is standard input.

    `remembered` is a model's `layout`, and `stream` names the stream of rows that name none. With
    `partial`, sensors that the log lacks are missing, with a warning, as long as it has some.
    Raises `InputError` where a file cannot be read, or only by guessing.
    """
    paths = [paths] if isinstance(paths, str | os.PathLike) else paths
    if not paths:
        raise InputError("no log was given")
    training = RememberedLog.of(remembered)
    request = ReadRequest.of(inputs, options or ReadOptions(), training, stream or DEFAULT_STREAM, partial)
    return Log(paths, request, progress)
