"""The layout of some messages, told from their fields."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Sequence
from math import isnan
from statistics import median
from typing import Any

from ....core import names
from ....core.names import Lookup, word
from ...quality import quality_codes
from ..cells import epoch_seconds, reading
from ..reasons import Refusal
from .layout import Layout, parse_layout
from .opening import is_ordinary
from .paths import Envelope, NamePattern, alternatives, escaped, getter
from .presets import PRESETS
from .sources import telegraf_source, with_sources

Sample = Sequence[Envelope]

EARLIEST_SNAPSHOT_TIME = 1e8
"""In epoch seconds. A smaller number is a count of days or a duration."""


def recognise(sample: Sample, sensors: Collection[str] = ()) -> Layout | None:
    """None for ordinary messages, and for any that are not understood. `sensors` are those wanted."""
    data = [message for message in sample if not is_ordinary(message.document)]
    wanted = Lookup(list(sensors))
    flat = _majority(data, lambda m: isinstance(m.document, dict) and _has_number(m.document, wanted))
    if 2 * len(data) > len(sample) and not flat:
        votes = Counter(_preset_of(message) for message in data)
        name = next((name for name, count in votes.most_common() if name and 2 * count >= len(data)), None)
        if name in (None, "telegraf") and (source := telegraf_source(data)):
            return parse_layout("telegraf").changed(source=source, per_source="true")
        if name == "telegraf" and "value" in wanted and not any("metrics" in m.document for m in data):
            return None
        if name == "litmus" and _one_machine(data):
            name = "litmus,stream=$key"
        if layout := _with_tags(parse_layout(name), data, wanted) if name else _custom_layout(data, wanted):
            return _with_snapshot_time(layout, data) if name == "debezium" else with_sources(layout, data)
    if name := _partial_rows(sample):
        return parse_layout(name)
    return None


def fits(layout: Layout, sample: Sample) -> bool:
    """Whether most of the messages have what a layout's paths lead to."""
    if "{tag}" in (layout.pattern or "") and layout.split == "$key":
        pattern = NamePattern(layout.pattern or "")
        return _majority(sample, lambda message: pattern.parts(message.key or "")[1])
    if (
        layout.preset
        and layout.preset not in ("telegraf", "rows")
        and layout.list == parse_layout(layout.preset).list
    ):
        return _majority(sample, lambda message: _preset_of(message) == layout.preset)
    named = getter(layout.fields or layout.tag or ".")
    entries = [(entry, message) for message in sample for entry in _entries(layout, message)[:1]]
    return 2 * sum(named(entry, message) is not None for entry, message in entries) > len(sample)


def _has_number(document: dict[str, Any], wanted: Lookup) -> bool:
    return any(not isinstance(cell, list | dict) and name in wanted for name, cell in document.items())


def _one_machine(sample: Sample) -> bool:
    """Several devices that have no tag in common."""
    records = (message.document for message in sample if isinstance(message.document, dict))
    pairs = {(str(record.get("deviceName")), str(record.get("tagName"))) for record in records}
    return len({device for device, _ in pairs}) > 1 and len({tag for _, tag in pairs}) == len(pairs)


def _majority(sample: Sequence[Any], test: Callable[[Any], object]) -> bool:
    return 2 * sum(bool(test(item)) for item in sample) > len(sample)


def _preset_of(message: Envelope) -> str | None:
    for name, preset in PRESETS.items():
        if any(all(_has(message, path) for path in group.split()) for group in preset.signs):
            pattern = preset.keys.get("pattern", "")
            if "{tag}" not in pattern or NamePattern(pattern).parts(message.key or "")[1]:
                return name
    return None


def _has(message: Envelope, path: str) -> bool:
    if path == "$key":
        return message.key is not None
    level = [message.document]
    for step in path.split("."):
        if step == "0":
            level = [box[0] for box in level if isinstance(box, list) and box]
        else:
            objects = (box for box in level if isinstance(box, dict))
            level = [cell for box in objects for name, cell in box.items() if step in (name, "*")]
    return bool(level)


def _entries(layout: Layout, message: Envelope) -> list[dict[str, Any]]:
    found = getter(layout.list)(message.document, message)
    return [entry for entry in (found if isinstance(found, list) else [found]) if isinstance(entry, dict)]


def _with_tags(layout: Layout, sample: Sample, wanted: Lookup) -> Layout:
    """An envelope may hold single readings in place of rows."""
    if not layout.whole_rows:
        return layout
    keys = _roles([entry for message in sample for entry in _entries(layout, message)], wanted)
    return layout.changed(**keys)


def _with_snapshot_time(layout: Layout, sample: Sample) -> Layout:
    """A snapshot's rows all have the time of the snapshot, so they need a time column, whatever its name."""
    event = getter(layout.event)
    rows = [row for m in sample if event(m.document, m) == "r" for row in _entries(layout, m)]
    if not rows or any(name in rows[0] for name in alternatives(layout.time)):
        return layout
    named = [name for name in rows[0] if word(name) in names.TIME or names.names_timestamp(name)]
    for name in sorted(named, key=lambda name: word(name).startswith(("updated", "modified"))):
        try:
            times = {
                epoch_seconds(float(cell) if type(cell := row.get(name)) is int else cell) for row in rows
            }
        except (Refusal, OverflowError):
            continue
        if len(times) > 1 and all(time > EARLIEST_SNAPSHOT_TIME for time in times):
            return layout.changed(time=f"{escaped(name)}|{layout.time}")
    return layout


def _custom_layout(sample: Sample, wanted: Lookup) -> Layout | None:
    """Objects with a tag and a value, alone or in a list."""
    documents = [message.document for message in sample if isinstance(message.document, dict)]
    lists = Counter(name for d in documents for name, cell in d.items() if isinstance(cell, list) and cell)
    for path in (".", *(escaped(name) for name, _ in lists.most_common(3))):
        layout = parse_layout(f"list={path}")
        keys = _roles([entry for message in sample for entry in _entries(layout, message)], wanted)
        if keys and path != ".":
            outer = _field_named(documents, names.TIME)
            keys["time"] = "|".join(filter(None, [keys.get("time"), outer and f"$.{outer}"]))
        if keys:
            given = {**({} if path == "." else {"list": path}), **keys}
            return parse_layout(",".join(f"{key}={path}" for key, path in given.items() if path))
    return None


def _field_named(entries: Sequence[dict[str, Any]], words: Collection[str]) -> str | None:
    """The path of the field with one of these names that most entries have. One with "tag" in it is first."""
    counts = Counter(name for entry in entries for name in entry if word(name) in words)
    common = [name for name, count in counts.items() if 2 * count > len(entries)]
    return escaped(min(common, key=lambda name: "tag" not in word(name))) if common else None


def _roles(entries: Sequence[dict[str, Any]], wanted: Lookup) -> dict[str, str]:
    """Empty unless the entries are readings: a value, under a tag that takes turns or is wanted."""
    value = _field_named(entries, names.VALUE | names.SHORT_VALUE)
    tag = _field_named(entries, names.TAG) or _field_named(entries, names.SHORT_TAG)
    if not (value and tag) or value in wanted:
        return {}
    get, nowhere = getter(tag), Envelope(None)
    tags = [str(get(entry, nowhere)) for entry in entries]
    if not (1 < len(set(tags)) < len(tags) or any(name in wanted for name in set(tags))):
        return {}
    counts = Counter(name for entry in entries for name in entry if word(name) in names.QUALITY)
    quality = next(iter(counts), None)
    good = quality and quality_codes(word(quality), [entry.get(quality) for entry in entries])
    keys = {
        "tag": tag,
        "value": value,
        "time": _field_named(entries, names.TIME),
        "quality": escaped(quality) if quality and (good or word(quality) != "status") else None,
        "good": good if good != "opcda" else None,
    }
    return {key: path for key, path in keys.items() if path}


def _partial_rows(sample: Sample) -> str | None:
    """Rows that each have only a few of their stream's sensors are meant to be joined."""
    for preset, body in (("telegraf", "fields"), ("rows", "values")):
        no_sensors = {path.rpartition(".")[2] for path in alternatives(parse_layout(preset).quality)}
        streams: dict[str | None, list[set[str]]] = defaultdict(list)
        for message in sample:
            fields = message.document.get(body) if isinstance(message.document, dict) else None
            if isinstance(fields, dict):
                streams[message.key].append(fields.keys() - no_sensors)
        sensors = {key: len(set().union(*rows)) or 1 for key, rows in streams.items()}
        shares = [len(row) / sensors[key] for key, rows in streams.items() for row in rows]
        if 2 * sum(map(len, streams.values())) > len(sample) and median(shares) <= 0.5:
            return preset
    return None


def nested_sensors(documents: Sequence[dict[str, Any]], sensors: Collection[str]) -> str | None:
    """The field of an unknown envelope that has the wanted sensors, or numbers, where the top has none."""
    wanted = Lookup(list(sensors))

    def score(document: dict[str, Any]) -> int:
        if sensors:
            return sum(name in wanted for name in document)
        return sum(_may_be_sensor(name, cell) for name, cell in document.items())

    for document in documents[:1]:
        boxes = {n: cell[0] if isinstance(cell, list) and cell else cell for n, cell in document.items()}
        inner = {name: score(box) for name, box in boxes.items() if isinstance(box, dict)}
        if inner and max(inner.values()) and not score(document):
            return escaped(max(inner, key=inner.__getitem__))
    return None


def _may_be_sensor(name: str, cell: object) -> bool:
    has_role = word(name) in names.TIME | names.BOOKKEEPING or names.names_timestamp(name)
    return not has_role and not isnan(reading(str(cell) if type(cell) is int else cell))
