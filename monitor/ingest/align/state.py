"""All that the aligner knows of one stream. Checkpoints store it: add fields, or migrate."""

from math import inf

import msgspec

from .readings import Reading

FORMAT = 2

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
    """Packed batches that format 1 left waiting, to be given after the row."""


class Vote(msgspec.Struct, omit_defaults=True):
    """A reading that would move the stream's time on, and those that have come since, in their order."""

    readings: list[Reading]
    voters: int
    """How many tags had readings in the stream's last rows."""
    following: set[str] = set()
    """The tags that bear out the first reading's time."""
    staying: dict[str, float] = {}
    """The tags that it would make late, each with the time that says so."""
    steps: set[float] = set()
    """The times of the rows that the readings would be in."""


class Rerun(msgspec.Struct, omit_defaults=True):
    """Readings behind the stream's time, since the last live ones."""

    first: float
    """The time from which they have gone forward."""
    reached: float
    began_at: float
    """The stream's time when the first came."""
    readings: list[Reading] = []
    """Those that wait, as they may be of a clock put back."""
    tags: set[str] = set()
    steps: set[float] = set()
    """The times of their rows, but for those of a backfill."""
    staying: set[str] = set()
    """The other tags, which have kept to the stream's time since."""
    checked: float = -inf
    """The time of the last mark that was met or missed."""
    resent: bool = False
    """They met that mark."""
    backfill: bool = False
    """They are filling a pause."""
    backfilled: int = 0
    """How many have done so."""
    novel: bool = False
    """They are known to be neither."""
    overlaps: bool = False
    """Some are no later than a reading that their tag has had."""


class Skew(msgspec.Struct):
    """A tag's distance from the stream's time, which may turn out to be steady."""

    seconds: float
    sightings: int
    last_at: float
    """The stream's time at the last sighting."""


class StreamRows(msgspec.Struct, omit_defaults=True):
    format: int
    latest: float = -inf
    """The stream's time."""
    open_from: float = -inf
    """A reading for an earlier row than this is behind."""
    given_until: float = -inf
    """The time of the last row that was closed."""
    pace: float = 0.0
    """The usual step between the rows that have readings."""
    received: float | None = None
    """The timestamp of its last record."""
    rows: dict[float, list[OpenRow]] = {}
    """By time. Without an interval, a tag's second reading at one time is in a further row."""
    held: dict[str, tuple[float, Cell]] = {}
    """The time and value of each tag's last reading in the closed rows."""
    tags: dict[str, float] = {}
    """The time of each tag's latest reading in a row."""
    source_times: dict[str, float] = {}
    """Each tag's last time at its source, which a heartbeat repeats."""

    ahead: Vote | None = None
    doubted: list[Reading] = []
    """Far ahead and outvoted, but of most tags: a wild time, or the live rows among a backfill."""
    doubted_at: float = -inf
    behind: Rerun | None = None
    skews: dict[str, Skew] = {}
    offsets: dict[str, float] = {}
    """The seconds by which each wrong clock is fast."""

    marks: list[tuple[int, float, int]] = []
    """The serial number, time and checksum of some past readings, by time."""
    abandoned: dict[float, int] = {}
    """The last marks before its clock was put back: checksums by time."""
    sampled: dict[str, Cell | None] = {}
    """The values among which the last mark was chosen."""
    pauses: list[tuple[float, float, float]] = []
    """The start, how far a backfill has come, and the end."""

    aliases: dict[str, str] = {}
    """The tag that each number stands for, as the source announced."""
    sources: dict[str, str] = {}
    """The source that first sent each sensor."""
    signed_bits: dict[str, int] = {}
    """The width of each signed integer tag, and 0 for an unsigned one, as the source announced."""
    session: str | None = None
    """The source's name for its present connection, which its death must match."""

    @property
    def waits(self) -> bool:
        """Whether a silence could give rows."""
        return bool(self.rows or self.ahead or (self.behind and self.behind.readings))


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
