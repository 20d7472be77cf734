"""Writing a file so that a reader sees all of it or none of it."""

import contextlib
import os
import secrets
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

from .errors import InputError

STANDARD_STREAM = Path("-")
"""Standard input where a file is read, and standard output where one is written."""


@contextlib.contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """Open a file that replaces `path` once the block succeeds. A pipe or device is written directly."""
    if path == STANDARD_STREAM:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    direct = path.exists() and not path.is_file()
    final = path if direct else path.resolve()
    draft = final if direct else final.with_name(f".spcmon-{secrets.token_hex(6)}.tmp")
    try:
        file = draft.open("wb")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error
    if direct:
        with file:
            yield file
        return
    try:
        with file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        try:
            draft.replace(final)
        except PermissionError as error:
            raise InputError(
                f"{path}: cannot be replaced: {error.strerror}. Close any program that has it open"
            ) from error
    finally:
        draft.unlink(missing_ok=True)


def check_outputs(outputs: Sequence[Path | None], *, inputs: Sequence[Path]) -> None:
    """Refuse, before any long work, an output that has nowhere to go or would overwrite a file in use."""
    taken = {path.resolve() for path in inputs}
    if outputs.count(STANDARD_STREAM) > 1:
        raise InputError("only one output can be standard output")
    for path in outputs:
        if path is None or path == STANDARD_STREAM or path.is_char_device() or path.is_fifo():
            continue
        if path.is_dir():
            raise InputError(f"{path}: is a folder; name a file to write")
        if not path.parent.is_dir():
            raise InputError(f"{path}: cannot be written: there is no folder {path.parent}")
        if path.resolve() in taken:
            raise InputError(f"{path}: would overwrite an input or another output of this command")
        taken.add(path.resolve())


def check_folder(path: Path) -> None:
    """Refuse, before any long work, a folder to write in that neither exists nor can be made."""
    if not (path.is_dir() or (path.parent.is_dir() and not path.exists())):
        raise InputError(f"{path}: is no folder, and cannot be made one")
