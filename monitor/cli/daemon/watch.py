"""`spcmon watch`: the daemon on one growing file, without a settings file."""

from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import ValidationError

from ...core.errors import InputError, explain_invalid
from ...core.files import STANDARD_STREAM, check_outputs
from ...ingest import ReadOptions
from ...service.files.store import STATE_FILE
from ...service.settings.file import Settings, anchored
from ..flags.from_models import with_flags
from .run import run_daemon

_FILE = "A CSV or JSON Lines file; a pattern in quotes, such as 'logs/*.csv'; or - for standard input."


@with_flags(reading=ReadOptions)
def command(
    reading: ReadOptions,
    model: Annotated[
        Path, typer.Argument(metavar="MODEL", help="A model file, or a folder of STREAM.json files.")
    ],
    file: Annotated[Path, typer.Argument(metavar="FILE", help=_FILE)],
    listen: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Of the page and /metrics. Default: 127.0.0.1:9750.")
    ] = None,
    state: Annotated[
        Path, typer.Option(metavar="PATH", help="The file that keeps the alarms and the position.")
    ] = STATE_FILE,
    events: Annotated[
        Path | None, typer.Option(help="Append the alarm events as JSON Lines; - is standard output.")
    ] = None,
    rejected: Annotated[
        Path | None, typer.Option(help="Append each rejected line, with its place and cause.")
    ] = None,
    chart: Annotated[
        str | None, typer.Option(metavar="NAME", help="The chart's name. Default: MODEL's stem.")
    ] = None,
) -> None:
    """Score a file's lines as they are written, and serve the status page and /metrics.

    The file is read from its start, as `replay` reads it, and is followed through rotations. After a stop or
    a kill, the same command goes on where it left off. It ends at Ctrl-C, or with standard input.
    """
    if file != STANDARD_STREAM and file.exists() and not file.is_file():
        remedy = f"Give a pattern, such as '{file / '*.csv'}'" if file.is_dir() else "Pipe it in, and give -"
        raise InputError(f"{file}: is no ordinary file. {remedy}")
    check_outputs([state, events, rejected], inputs=[model, file])
    entry = {
        "name": chart or (model.resolve().name if model.is_dir() else model.stem),
        "models" if model.is_dir() else "model": model,
        "file": file,
        "read": reading,
    }
    tables: dict[str, Any] = {
        "chart": [entry],
        "files": {"state": state, "events": events, "rejected": rejected},
        "http": {"listen": listen} if listen else {},
    }
    try:
        settings = Settings(**tables)
    except ValidationError as error:
        raise InputError(explain_invalid(error, lambda place: place.removeprefix("chart.0"))) from None
    run_daemon(anchored(settings, Path.cwd()))
