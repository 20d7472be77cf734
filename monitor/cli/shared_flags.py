"""The flags that several commands take, so that all name a stream and find the settings alike."""

from pathlib import Path
from typing import Annotated
from urllib.parse import unquote_plus

import typer

from ..core.batch import DEFAULT_STREAM
from ..core.errors import InputError

SETTINGS_FILE = Path("spcmon.toml")

ConfigFlag = Annotated[
    Path | None,
    typer.Option("--config", "-c", help=f"The settings file. Default: {SETTINGS_FILE} in this folder."),
]

_STREAM_FLAGS = ("--key", "--stream")
KeyFlag = Annotated[str, typer.Option(*_STREAM_FLAGS, metavar="STREAM", help="The stream's name.")]
LogKeyFlag = Annotated[
    str | None,
    typer.Option(*_STREAM_FLAGS, metavar="STREAM", help="The stream's name, if no column of the log has it."),
]
EncodedKeyFlag = Annotated[
    str | None,
    typer.Option(
        "--encoded-key", metavar="TEXT", help="The name as in a URL's query, if it is not safe to paste."
    ),
]


def stream_name(key: str, encoded_key: str | None) -> str:
    if encoded_key is None:
        return key
    if key != DEFAULT_STREAM:
        raise InputError("give --key or --encoded-key, not both")
    return unquote_plus(encoded_key, errors="surrogateescape")
