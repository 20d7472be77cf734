"""How `accept`, `relearn` and `export` reach a chart that reads a file: through its state file."""

import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Annotated, NamedTuple

import typer

from ...core.errors import InputError
from ...core.text import listing
from ...service.files.store import STATE_FILE, StateStore
from ...service.settings.file import ChartSettings, load_settings
from .. import terminal
from .settings import SETTINGS_FILE

OBEY_SECONDS = 3.0

StateFlag = Annotated[
    Path | None,
    typer.Option(
        "--state",
        metavar="PATH",
        help=f"That of `spcmon watch`. Without settings, {STATE_FILE} in this folder.",
    ),
]


class LocalChart(NamedTuple):
    state: Path
    settings: ChartSettings

    def parts(self, stream: str) -> dict[str, bytes]:
        """The stream's last checkpoint. Raises `InputError` if it has none."""
        name = self.settings.name
        with closing(StateStore(self.state)) as store:
            if parts := store.parts(name, stream):
                return parts
            others = listing(map(repr, store.stream_names(name)), 10)
        hint = f". Its streams are {others}; --key names one" if others else " yet"
        raise InputError(f"{self.state}: chart {name!r} has no stream {stream!r}{hint}")

    def send(self, command: str, message: bytes, stream: str) -> None:
        # A new stream is on the status page a moment before its first checkpoint.
        with closing(StateStore(self.state)) as store:
            deadline = time.monotonic() + OBEY_SECONDS
            while not store.parts(self.settings.name, stream) and time.monotonic() < deadline:
                time.sleep(0.05)
        self.parts(stream)
        with closing(StateStore(self.state)) as store, store.transaction():
            store.add_command(self.settings.name, stream, message)
        terminal.say(f"Sent {command} for stream {stream!r} to chart {self.settings.name}")

    def wait_until_obeyed(self) -> None:
        """So that rows which are written next come after the command."""
        with closing(StateStore(self.state)) as store:
            deadline = time.monotonic() + OBEY_SECONDS
            while (waiting := store.commands(self.settings.name, 0)) and time.monotonic() < deadline:
                time.sleep(0.05)
        if waiting:
            terminal.warn("the daemon is stopped or behind. It will obey once it has read the waiting lines")

    def answers(self, command_id: str) -> Iterator[list[bytes]]:
        """Without end, the events that have answered a command so far."""
        with closing(StateStore(self.state)) as store:
            while True:
                time.sleep(0.1)
                yield store.answers(command_id)


def local_chart(
    state: Path | None, config: Path | None, chart: str | None, *, to_kafka: bool = False
) -> LocalChart | None:
    """None where a chart on a topic is meant. `to_kafka` says that a flag has named a topic or a broker."""
    if to_kafka:
        if state:
            raise InputError("--state is for a chart that reads a file, and not for a topic")
        return None
    if state is None and (config or SETTINGS_FILE.is_file()):
        settings = load_settings(config or SETTINGS_FILE)
        meant = [entry for entry in settings.chart if chart in (None, entry.name)]
        if meant and all(entry.file for entry in meant):
            return _chosen(settings.files.state, meant, chart)
        if meant or config:
            return None
    if state is None and not STATE_FILE.is_file():
        return None
    with closing(StateStore(state or STATE_FILE)) as store:
        return _chosen(
            store.path, list(map(ChartSettings.model_validate_json, store.charts().values())), chart
        )


def _chosen(state: Path, charts: list[ChartSettings], name: str | None) -> LocalChart:
    meant = [entry for entry in charts if name in (None, entry.name)]
    if len(meant) != 1:
        names = listing((entry.name for entry in charts), 10) or "none"
        raise InputError(f"{state}: say which chart with --chart; there are {names}")
    return LocalChart(state, meant[0])
