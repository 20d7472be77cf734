"""A folder of models, one file to a stream.

The folder is listed and the names are decoded: no stream's name is ever used to open a file.
"""

import os
import re
from collections.abc import Collection, Mapping
from os import PathLike
from pathlib import Path
from urllib.parse import quote, unquote

from ..charts.model import Model, load_unless_same, write_model_file
from ..core.errors import InputError
from ..core.files import check_folder
from .models import Models

__all__ = ["load_models", "model_file_name", "open_models"]

_WINDOWS_DEVICE = re.compile(r"(aux|con|nul|prn|com\d|lpt\d)(\.|$)", re.IGNORECASE)
"""Names that Windows allows no file to have, whatever its extension."""
MAX_NAME_BYTES = 255
MODEL_SUFFIXES = (".json", ".json.gz")


def model_file_name(stream: str) -> str:
    """The name of a stream's file: `line/1` gives `line%2F1.json`. It is never a path, and never hidden."""
    name = quote(stream, safe="")
    if name.startswith(".") or _WINDOWS_DEVICE.match(name):
        name = f"%{ord(name[0]):02X}{name[1:]}"
    return f"{name}.json"


def load_models(folder: str | PathLike[str]) -> dict[str, Model]:
    """Every `STREAM.json` or `STREAM.json.gz` in a folder, by stream. Hidden files are passed over."""
    return reload_models(folder, {})


def reload_models(folder: str | PathLike[str], loaded: Mapping[str, Model]) -> dict[str, Model]:
    """The same, but a stream whose file is unchanged keeps its model, so that no fleet is in memory twice."""
    return {
        stream: load_unless_same(path, loaded.get(stream)) for stream, path in model_files(folder).items()
    }


def model_files(folder: str | PathLike[str]) -> dict[str, Path]:
    """By stream."""
    try:
        paths = sorted(
            p for p in Path(folder).iterdir() if p.name.endswith(MODEL_SUFFIXES) and p.name[0] != "."
        )
    except OSError as error:
        raise InputError(f"{folder}: cannot list the folder of models: {error.strerror}") from error
    files: dict[str, Path] = {}
    for path in paths:
        stream = unquote(path.name.removesuffix(".gz").removesuffix(".json"))
        if path.suffix == ".gz" and stream in files:
            raise InputError(f"{path}: is for the same stream as {files[stream].name}. Remove one of them")
        files[stream] = path
    return files


def open_models(path: Path) -> Models:
    """A model file for every stream, or a folder with one for each."""
    if not path.is_dir():
        return Models(Model.load(path))
    if not (by_stream := load_models(path)):
        raise InputError(f"{path}: is a folder without a model. Each is called STREAM.json")
    return Models(by_stream=by_stream)


class NoFileName(InputError):
    """A stream's name gives no file of its own on this file system."""


class ModelFolder:
    """A folder to save models in. It is made at the first, and the files of other streams are left alone."""

    def __init__(self, path: Path) -> None:
        check_folder(path)
        self.path, self._files = path, model_files(path) if path.is_dir() else {}
        self._by_lower_case = {file.name.lower(): file for file in self._files.values()}

    def __contains__(self, stream: str) -> bool:
        return stream in self._files

    def file_of(self, stream: str) -> Path:
        """A stream that has a file keeps it, however its name is spelt."""
        return self._files.get(stream) or self.path / model_file_name(stream)

    def check_kind(self, kind: str, replaced: Collection[str]) -> None:
        """Refuse to make a folder that could not be loaded."""
        for stream in sorted(self._files.keys() - set(replaced)):
            if (other := Model.load(self._files[stream]).kind) != kind:
                raise InputError(
                    f"{self._files[stream]}: is of the kind {other}, and a folder holds one kind"
                )

    def save(self, stream: str, content: bytes) -> None:
        path = self.file_of(stream)
        if len(os.fsencode(path.name)) > MAX_NAME_BYTES:
            raise NoFileName(f"{path}: the stream's name is too long for a file")
        twin = self._by_lower_case.get(path.name.lower(), path)
        if twin.name != path.name and path.exists() and path.samefile(twin):  # as on Windows and macOS
            raise NoFileName(f"{path}: is the same file as {twin.name}")
        self.path.mkdir(exist_ok=True)
        write_model_file(path, content)
        self._files[stream] = self._by_lower_case[path.name.lower()] = path
