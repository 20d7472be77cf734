"""`spcmon dump`: a stretch of a topic as a log, for `fit` and `replay`."""

import re
import time
from pathlib import Path
from typing import Annotated

import typer

from ..core.errors import InputError
from ..core.files import atomic_write, check_outputs
from ..core.text import counted, quoted
from ..ingest.messages.cells import epoch_seconds
from ..ingest.messages.reasons import Refusal
from ..service.reading.topic import Stretch
from . import terminal
from .flags.settings import SETTINGS_FILE, ConfigFlag
from .topics.consuming import RegistryFlag, TopicFlag, TopicSource
from .topics.producing import ChartFlag, ServersFlag

_UNITS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}
_WHEN = "By the records' timestamps: a time such as 2026-03-01T08:00Z, or an age such as 90m, 12h or 7d."


def command(
    output: Annotated[Path, typer.Option("-o", "--output", help="The log to write, as JSON Lines.")],
    topic: TopicFlag = None,
    since: Annotated[str | None, typer.Option(metavar="WHEN", help=f"The start. {_WHEN}")] = None,
    until: Annotated[str | None, typer.Option(metavar="WHEN", help="The end, likewise.")] = None,
    last: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Only about the last N messages of the stretch.")
    ] = None,
    bootstrap_servers: ServersFlag = None,
    config: ConfigFlag = None,
    chart: ChartFlag = None,
    schema_registry: RegistryFlag = None,
) -> None:
    """Save a topic's messages with their keys, headers and timestamps. By default, all that Kafka still has.

    It joins no consumer group, so it disturbs no daemon.
    """
    stretch = Stretch(_moment(since, "--since"), _moment(until, "--until"), last)
    check_outputs([output], inputs=[config or SETTINGS_FILE])
    source = TopicSource(topic, bootstrap_servers, config, chart, schema_registry)
    count = 0
    with terminal.progress_bar() as progress, atomic_write(output) as file:
        for line in source.lines(stretch, progress):
            file.write(line)
            count += 1
        if not count:
            within = " in that stretch" if since or until else ""
            raise InputError(f"topic {source.place.topic!r} has no messages{within}")
    terminal.note(f"Wrote {counted(count, 'message')} of {source.place.topic} to {output}")


def _moment(text: str | None, option: str) -> float | None:
    if text is None:
        return None
    if age := re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?([smhdw])", text.strip()):
        return time.time() - float(age[1]) * _UNITS[age[2]]
    try:
        if (seconds := epoch_seconds(text)) == seconds:
            return seconds
    except Refusal:
        pass
    raise InputError(
        f"{option}: {quoted(text)} is neither a time such as 2026-03-01T08:00Z nor an age such as 12h"
    )
