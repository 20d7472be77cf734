"""All that the aligner knows of one stream. Checkpoints store it, so fields may only be added."""

from math import inf

import msgspec

from .readings import Reading

FORMAT = 1

Cell = float | str
"""A sensor's value, or the operating mode."""


class OpenRow(msgspec.Struct, omit_defaults=True):
    origin: int
    """The line or offset of its first reading."""
    cells: dict[str, Cell] = {}
    counts: dict[str, int] = {}
    """How many readings a cell is the mean of, where that is more than one."""
    last: dict[str, tuple[float, Cell]] = {}
    """With a hold: the time and value of each tag's latest reading."""
    died: bool = False
    """What was held before this row no longer stands."""
    commands: list[bytes] = []
    """Packed batches, to be given after the row."""


class Jump(msgspec.Struct, omit_defaults=True):
    """Readings far from the stream's time, which wait until it is clear which time is right."""

    readings: list[Reading] = []
    tags: set[str] = set()
    steps: set[float] = set()
    """The times of the rows that they would be in."""
    staying: set[str] = set()
    """The tags that have kept to the stream's time since."""


class StreamRows(msgspec.Struct, omit_defaults=True):
    format: int
    latest: float = -inf
    """The stream's time: that of its latest reading that was believed."""
    open_from: float = -inf
    """A reading for an earlier row than this is late."""
    given_until: float = -inf
    """The time of the last row that was closed."""
    pace: float = 0.0
    """Without an interval, the usual step between rows."""
    rows: dict[float, list[OpenRow]] = {}
    """By time. Without an interval, a tag's second reading at one time is in a further row."""
    held: dict[str, tuple[float, Cell]] = {}
    """The time and value of each tag's last reading in the closed rows."""
    tags: set[str] = set()
    ahead: Jump | None = None
    behind: Jump | None = None
    aliases: dict[str, str] = {}
    """The tag that each number stands for, as the source announced."""
    sources: dict[str, str] = {}
    """The source that first sent each sensor."""
    signed_bits: dict[str, int] = {}
    """The width of each signed integer tag, and 0 for an unsigned one, as the source announced."""
    source_times: dict[str, float] = {}
    """Each tag's last source time, where a source repeats it in heartbeats."""
    session: str | None = None
    """The source's name for its present connection, which its death must match."""
    session: str | None = None
    """Of a node: what its last birth message called the connection."""


class Streams(dict[str, StreamRows]):
    """By name, with an index of the streams under each node."""

    def __init__(self) -> None:
        self._devices: dict[str, dict[str, None]] = {}

    def __setitem__(self, name: str, stream: StreamRows) -> None:
        super().__setitem__(name, stream)
        for node in _nodes_above(name):
            self._devices.setdefault(node, {})[name] = None

    def __delitem__(self, name: str) -> None:
        super().__delitem__(name)
        for node in _nodes_above(name):
            del self._devices[node][name]
            if not self._devices[node]:
                del self._devices[node]

    def devices(self, node: str) -> list[str]:
        """The streams named NODE/…."""
        return list(self._devices.get(node, ()))


def _nodes_above(name: str) -> list[str]:
    return [name[:at] for at, letter in enumerate(name) if letter == "/"]
