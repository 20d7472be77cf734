"""`spcmon accept`: add what a stream does now to its normal, or take that back."""

import json
import time
import uuid
from collections.abc import Iterator
from contextlib import closing
from typing import Annotated, Any

import msgspec
import typer

from ..core.batch import DEFAULT_STREAM, MAX_NOTE_CHARACTERS, CommandNote
from ..core.errors import InputError
from . import terminal
from .flags.settings import ConfigFlag
from .flags.state import StateFlag, local_chart
from .flags.streams import EncodedKeyFlag, KeyFlag, stream_name
from .topics.producing import ChartFlag, ServersFlag, TopicFlag, destination
from .topics.stream_command import PartitionFlag, new_events, send_command, warn_of_other_charts

WaitFlag = Annotated[
    float, typer.Option("--wait", min=0, metavar="SECONDS", help="For the daemon's answer. 0 only sends.")
]


def command(
    key: KeyFlag = DEFAULT_STREAM,
    encoded_key: EncodedKeyFlag = None,
    topic: TopicFlag = None,
    bootstrap_servers: ServersFlag = None,
    config: ConfigFlag = None,
    chart: ChartFlag = None,
    partition: PartitionFlag = None,
    state: StateFlag = None,
    undo: Annotated[bool, typer.Option("--undo", help="Take back the stream's latest acceptance.")] = False,
    by: Annotated[str, typer.Option("--by", metavar="NAME", help="Who accepts, for the event.")] = "",
    reason: Annotated[str, typer.Option("--reason", metavar="TEXT", help="Why, for the event.")] = "",
    wait: WaitFlag = 30,
) -> None:
    """Tell the daemon that what a stream does now is normal too.

    Its alarm clears, the old normal stays normal, and the stream is watched throughout. This works on any
    chart of sensor rows, fixed or not. With --chart only that chart obeys, and else all that read the topic.

    The exit status is 0 if it took effect, and 1 if the daemon ignored it or did not answer in time.
    """
    key, name = stream_name(key, encoded_key), "undo-accept" if undo else "accept"
    for flag, text in (("by", by), ("reason", reason)):
        if len(text) > MAX_NOTE_CHARACTERS[flag]:
            raise InputError(f"--{flag}: must be at most {MAX_NOTE_CHARACTERS[flag]} characters long")
    note = CommandNote.of({"chart": chart, "by": by, "reason": reason, "command_id": uuid.uuid4().hex})
    message = msgspec.json.encode({"command": name, **note.fields()})
    if local := local_chart(state, config, chart, to_kafka=bool(topic or bootstrap_servers)):
        local.send(name, message, key)
        if wait:
            _report(_answers(local.answers(note.command_id), note, 1, wait), wait, undo)
        return
    to = destination(topic, bootstrap_servers, config, chart)
    if not chart:
        warn_of_other_charts(to)
    with closing(new_events(to)) as events:
        try:
            if wait:
                next(events)  # before sending, so that no answer is missed
        except OSError as error:  # a login that may only write must still be able to accept
            send_command(name, message, to, key, partition)
            raise OSError(f"whether it takes effect is unknown: {error}. --wait 0 only sends") from error
        send_command(name, message, to, key, partition)
        if wait:
            _report(_answers(events, note, 1 if chart else len(to.charts or ()) or 1, wait), wait, undo)


def _answers(
    events: Iterator[list[bytes]], note: CommandNote, charts: int, seconds: float
) -> list[dict[str, Any]]:
    """The events that answer the command, once so many charts have, or the time is up."""
    deadline, by_chart = time.monotonic() + seconds, dict[str, dict[str, Any]]()
    while len(by_chart) < charts and time.monotonic() < deadline:
        for event in (json.loads(line) for line in next(events) if note.command_id.encode() in line):
            by_chart[event["chart"]] = event
    return list(by_chart.values())


def _report(answers: list[dict[str, Any]], seconds: float, undo: bool) -> None:
    if not answers:
        terminal.warn(
            f"no answer within {seconds:g} s. If the daemon is stopped or behind, it will obey when it gets "
            "to the command"
        )
    for event in answers:
        cleared = " Its alarm has cleared." * (event["type"] == "cleared")
        terminal.say(f"Chart {event['chart']}: {event['outcome']}.{cleared}")
    if all(event["type"] == "ignored" for event in answers):
        raise typer.Exit(1)
    if not undo:
        terminal.note("--undo takes it back.")
