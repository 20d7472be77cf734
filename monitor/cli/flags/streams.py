"""How every command names a stream."""

from typing import Annotated
from urllib.parse import unquote_plus

import typer

from ...core.batch import DEFAULT_STREAM
from ...core.errors import InputError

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
