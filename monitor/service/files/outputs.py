"""Events and rejected lines, on their way to JSON Lines files."""

import json
import os
import sys
from collections.abc import Mapping
from pathlib import Path

from ...core.errors import InputError
from ...core.files import STANDARD_STREAM
from ...engine import Event
from ..settings.file import FileSettings
from .store import StateStore


class FileOutbox:
    """A line is stored with its checkpoint, and then appended. So a kill can only repeat it as it was."""

    def __init__(self, settings: FileSettings) -> None:
        self.lines: list[tuple[str, bytes]] = []
        """Those that no checkpoint has yet, each with the name of its output."""
        self._answers: list[tuple[str, bytes]] = []
        self._paths = {name: path for name in ("events", "rejected") if (path := getattr(settings, name))}

    def check(self) -> None:
        """Create the files. Raises `InputError` if one cannot be written."""
        for path in self._paths.values():
            try:
                _append(path, b"")
            except OSError as error:
                raise InputError(f"{path}: cannot be written: {error.strerror}") from error

    def announce(self, event: Event) -> None:
        self.lines.append(("events", event.to_json()))
        if event.command_id:
            self._answers.append((event.command_id, event.to_json()))

    def reject(self, facts: Mapping[str, object]) -> None:
        if "rejected" in self._paths:
            self.lines.append(("rejected", json.dumps(facts).encode()))

    def store(self, store: StateStore) -> None:
        store.add_unwritten(line for line in self.lines if line[0] in self._paths)
        store.add_answers(self._answers)
        self.lines, self._answers = [], []

    def publish(self, store: StateStore) -> str | None:
        """Append what the store holds. Returns why some must wait, as when an editor has locked the file."""
        problem = None
        for output, path in self._paths.items():
            if lines := store.unwritten(output):
                try:
                    _append(path, b"\n".join([*lines, b""]))
                except OSError as error:
                    problem = f"{path} cannot be written, so its lines wait in the state: {error.strerror}."
                    continue
                with store.transaction():
                    store.remove_unwritten(output)
        return problem


def _append(path: Path, text: bytes) -> None:
    """The file is open only meanwhile, so that it can be rotated."""
    if path == STANDARD_STREAM:
        sys.stdout.buffer.write(text)
        sys.stdout.buffer.flush()
        return
    with path.open("a+b" if path.is_file() else "ab") as file:
        if file.readable() and file.tell():
            file.seek(-1, os.SEEK_END)
            text = text if file.read() == b"\n" else b"\n" + text  # a full disk may have cut the last line
        file.write(text)
        file.flush()
        if path.is_file():
            os.fsync(file.fileno())
