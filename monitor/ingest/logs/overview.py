"""The tags of some messages: which there are, how they come, and the alignment that suits them."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from spcmon._arrays import FloatArray

from ...core.batch import DEFAULT_STREAM, Inputs
from ..align import Alignment, Reading
from ..align.readings import is_sensor
from ..files.encoding import Text
from ..files.json_lines import first_documents, line_blocks
from ..files.source import LogSource
from ..messages import MessageReader
from ..messages.layouts import Layout
from ..options import ReadOptions
from ..request import ReadRequest, RememberedLog
from .dumped_record import DumpedRecord
from .json_logs import find_layout
from .log import Log
from .message_lines import MessageLines

MAX_READINGS = 500_000
ROUND_SECONDS = np.array(
    [
        *(digit * 10.0**power for power in range(-3, 1) for digit in (1, 2, 5)),
        *(10, 15, 20, 30, 60, 120, 300, 600, 900, 1200, 1800, 3600, 7200, 14_400, 28_800, 43_200, 86_400),
    ]
)
MAX_PAUSE_STEPS = 1000
"""A pause or a delay of more steps than this is a shutdown or a wrong clock, and sets nothing."""


@dataclass(frozen=True)
class TagFacts:
    tag: str
    readings: int
    missing: int
    every: float | None
    """The usual seconds between two readings of one stream."""
    last: float | None


@dataclass(frozen=True)
class TagOverview:
    layout: Layout
    tags: list[TagFacts]
    streams: list[str]
    scattered: list[str]
    """The streams that come on several partitions."""
    alignment: Alignment


def tag_overview(path: str, options: ReadOptions) -> TagOverview | None:
    """None for a file that is not messages of single tags."""
    source, inputs = LogSource(path), Inputs.sensors(discover=True)
    request = ReadRequest.of(inputs, options, RememberedLog(), DEFAULT_STREAM, False)
    if source.kind in ("parquet", "workbook") or not (
        documents := first_documents(text := Text(source, request))
    ):
        return None
    lines = MessageLines(text, documents, request)
    layout = find_layout(lines, request)
    if layout is None or layout.whole_rows:
        return None
    reader = MessageReader(request.chosen_inputs, layout, ignore=options.ignore)
    readings: list[Reading] = []
    partitions: dict[str, set[int | None]] = defaultdict(set)
    for numbers, block, _ in line_blocks(text):
        read = reader.readings(lines.messages(block, numbers))
        readings += [reading for reading in read.readings if is_sensor(reading[1])]
        for stream, place in read.sources:
            partitions[stream].add(DumpedRecord.of(block[place])[0].partition if lines.is_dump else None)
        if len(readings) > MAX_READINGS:
            break
    scattered = [stream for stream, found in partitions.items() if len(found - {None}) > 1]
    return TagOverview(layout, _facts(readings), list(partitions), scattered, suggest_alignment(readings))


def table_alignment(log: Log) -> Alignment:
    """For a long table that was read with a row for each time. It is sorted, so no reading is late."""
    readings: list[Reading] = []
    for batch in log.batches():
        for row, column in np.argwhere(~np.isnan(batch.values) & ~np.isnan(batch.time)[:, None]).tolist():
            readings.append(
                (batch.keys[batch.stream[row]], batch.columns[column], float(batch.time[row]), 0.0, 0)
            )
        if len(readings) > MAX_READINGS:
            break
    return suggest_alignment(readings)


def _series(readings: Iterable[Reading]) -> dict[tuple[str, str], FloatArray]:
    """The distinct times of each tag of each stream."""
    times = defaultdict(list)
    for stream, tag, time, _, _ in readings:
        times[stream, tag].append(time)
    return {name: np.unique(found) for name, found in times.items()}


def _facts(readings: Sequence[Reading]) -> list[TagFacts]:
    pauses: dict[str, list[float]] = defaultdict(list)
    for (_, tag), times in _series(readings).items():
        pauses[tag] += np.diff(times).tolist()
    missing = Counter(tag for _, tag, _, value, _ in readings if value != value)
    last = {tag: value for _, tag, _, value, _ in readings if value == value}
    return [
        TagFacts(
            tag, count, missing[tag], float(np.median(pauses[tag])) if pauses[tag] else None, last.get(tag)
        )
        for tag, count in Counter(reading[1] for reading in readings).items()
    ]


def suggest_alignment(readings: Sequence[Reading]) -> Alignment:
    """An interval unless the tags share their times, a hold if they skip steps, a lateness if any lag."""
    numeric = {tag for _, tag, _, value, _ in readings if value == value}
    series = {name: times for name, times in _series(readings).items() if name[1] in numeric}
    pauses = [np.diff(times) for times in series.values() if len(times) > 2]
    if not pauses:
        return Alignment()
    step = _round_seconds(float(np.median([_scan_period(pause) for pause in pauses])))
    exact = _filled_share(series, Alignment()) >= 0.9
    hold = None
    if not exact and _filled_share(series, Alignment(step)) < 0.98:
        hold = _round_up_seconds(
            2 * max(pause[pause < MAX_PAUSE_STEPS * step].max(initial=step) for pause in pauses)
        )
    delay = max(_delays(readings, MAX_PAUSE_STEPS * step), default=0.0)
    return Alignment(None if exact else step, hold, _round_up_seconds(1.5 * delay) if delay else None)


def _scan_period(pauses: FloatArray) -> float:
    """A tag that is sent only on change skips scans, so its shortest pauses tell the period."""
    usual = float(np.median(pauses))
    regular = np.mean((pauses > 0.3 * usual) & (pauses < 1.7 * usual)) >= 0.85
    return usual if regular else float(np.quantile(pauses, 0.1))


def _filled_share(series: dict[tuple[str, str], FloatArray], alignment: Alignment) -> float:
    """The share of the cells that would have a reading without any hold."""
    rows: dict[str, set[float]] = defaultdict(set)
    cells = 0
    for (stream, _), times in series.items():
        row_times = set(map(alignment.row_time, times.tolist()))
        rows[stream] |= row_times
        cells += len(row_times)
    return cells / sum(len(rows[stream]) for stream, _ in series)


def _delays(readings: Iterable[Reading], max_delay: float) -> Iterable[float]:
    latest: dict[str, float] = {}
    for stream, _, time, _, _ in readings:
        delay = latest.get(stream, time) - time
        if 0 < delay < max_delay:
            yield delay
        else:
            latest[stream] = time


def _round_seconds(seconds: float) -> float:
    """A round number, if one is within a sixth."""
    nearest = float(ROUND_SECONDS[np.abs(np.log(ROUND_SECONDS / seconds)).argmin()])
    return nearest if abs(nearest / seconds - 1) < 1 / 6 else max(0.001, float(f"{seconds:.2g}"))


def _round_up_seconds(seconds: float) -> float:
    larger = ROUND_SECONDS[seconds <= ROUND_SECONDS]
    return float(larger[0] if len(larger) else np.ceil(seconds / 86_400) * 86_400)
