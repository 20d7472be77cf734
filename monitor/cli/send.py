"""`spcmon send`: a log into a topic, as the messages that make the daemon give replay's events."""

import time
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Annotated

import typer

from ..core.batch import Inputs
from ..core.errors import InputError
from ..core.progress import Progress
from ..engine import open_models
from ..ingest import Log, ReadOptions, open_log
from ..ingest.messages import encode
from . import terminal
from .flags.from_models import with_flags
from .flags.settings import ConfigFlag
from .flags.streams import LogKeyFlag
from .topics.producing import ChartFlag, ServersFlag, TopicFlag, destination, key_bytes

Record = tuple[bytes, bytes]


@with_flags(reading=ReadOptions)
def command(
    reading: ReadOptions,
    model: Annotated[Path, typer.Argument(help="The chart's model file, or a folder of them.")],
    logs: Annotated[list[Path], typer.Argument(help="The logs to send; - is standard input.")],
    topic: TopicFlag = None,
    key: LogKeyFlag = None,
    bootstrap_servers: ServersFlag = None,
    config: ConfigFlag = None,
    chart: ChartFlag = None,
    rate: Annotated[
        float | None, typer.Option(metavar="N", help="Messages a second. By default, as fast as possible.")
    ] = None,
) -> None:
    """Send a log to a Kafka topic, one message to a row, and wait until the broker has them all.

    The log is read as `replay` reads it, so the daemon then gives the same events.
    """
    from ..service.kafka.producer import sending

    if rate is not None and not 1e-6 <= rate < float("inf"):
        raise InputError("--rate: must be a number of messages a second, above 0")
    to = destination(topic, bootstrap_servers, config, chart)
    if key is not None:
        key_bytes(key, to.limits)
    streams: set[bytes] = set()
    oversized = 0
    with terminal.progress_bar() as progress:
        inputs, log = _opened(model, logs, reading, key, progress)
        records = chain.from_iterable(encode(batch, inputs, to.fields) for batch in log.batches())
        head = next(records, None)  # a log that cannot be read fails here, before any topic is created
        if head is None:
            raise InputError(f"{', '.join(map(str, logs))}: there are no rows to send")
        with sending(to.kafka, to.topic) as sender:
            for stream, value in _paced(chain([head], records), rate):
                sender.send(to.topic, stream, value)
                streams.add(stream)
                oversized += len(value) > to.limits.max_message_bytes or len(stream) > to.limits.max_key_bytes
    for line in log.describe():
        terminal.note(line)
    whose = f"stream {head[0].decode()!r}" if len(streams) == 1 else f"{len(streams):,} streams"
    terminal.say(f"Sent {sender.delivered:,} message{'s' * (sender.delivered > 1)} of {whose} to {to.topic}")
    for warning in log.warnings:
        terminal.warn(warning)
    if to.charts == []:
        terminal.warn(f"no chart of {to.config} reads {to.topic}")
    if oversized:
        terminal.warn(
            f"{oversized:,} are past max_message_bytes or max_key_bytes, so the daemon will refuse them"
        )


def _opened(
    path: Path, logs: list[Path], reading: ReadOptions, key: str | None, progress: Progress
) -> tuple[Inputs, Log]:
    models = open_models(path)
    layout = (models.by_stream.get(key or "") or models.files[0]).layout
    inputs, partial = models.inputs, len({model.inputs.columns for model in models.files}) > 1
    return inputs, open_log(
        logs, inputs, reading, remembered=layout, stream=key, partial=partial, progress=progress
    )


def _paced(records: Iterable[Record], rate: float | None) -> Iterator[Record]:
    """Each at its due time, so that the rate does not sag; after a stall, at most a second is made up."""
    due = time.monotonic()
    for record in records:
        if rate:
            now = time.monotonic()
            if due > now:
                time.sleep(due - now)
            due = max(due, now - 1) + 1 / rate
        yield record
