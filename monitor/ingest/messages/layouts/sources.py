"""Whether several devices, publishers or contracts send the same tags under one name, told from a sample."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any

from ..settings import MessageLimits
from .layout import Layout, parse_layout
from .opening import Opener, unbatched
from .paths import Envelope, escaped, getter


def with_sources(layout: Layout, sample: Sequence[Envelope]) -> Layout:
    """The layout, with a stream for each source if two of them send one tag."""
    opener = Opener(layout, MessageLimits())
    tag_of, fields_of = getter(layout.tag), getter(layout.fields)
    senders, nodes = [], []
    for entry, message in _entries(opener, sample):
        stream, source = opener.stream(entry, message, ""), opener.source(entry, message)
        tag = opener.parts(entry, message)[1] or str(tag_of(entry, message))
        fields = fields_of(entry, message)
        for name, cell in fields.items() if type(fields) is dict else [("", None)]:
            if source and (fields is not entry or type(cell) is dict):  # and so no part of a header
                senders.append(((stream, tag, name), source))
        nodes.append(((stream, source, tag), str(entry.get("NodeId"))))
    if layout.preset == "opcua" and _is_ambiguous(nodes):  # nodes may share a display name
        return with_sources(layout.changed(tag="NodeId"), sample) if layout.tag != "NodeId" else layout
    return layout.changed(per_source="true") if _is_ambiguous(senders) else layout


def telegraf_source(sample: Sequence[Envelope]) -> str | None:
    """The paths of the fewest tags that tell apart the devices that send the same fields under one key.

    A tag may also be a mode or a batch, which changes within one device. So it counts only if Telegraf's
    inputs name devices with it, or if it has two values at one time.
    """
    layout = parse_layout("telegraf")
    metrics = [
        (entry, message)
        for entry, message in _entries(Opener(layout, MessageLimits()), sample)
        if type(entry.get("fields")) is dict and type(entry.get("tags")) is dict
    ]
    tags = {name: None for entry, _ in metrics for name in entry["tags"] if name.lower() != "quality"}
    columns = {}
    for path in ("name", *(f"tags.{escaped(name)}" for name in tags)):
        get = getter(path)
        columns[path] = [str(get(entry, message)) for entry, message in metrics]
    topic_of, device_paths = getter(layout.tag), (layout.source or "").split("+")
    sensors = [
        (
            message.key,
            frozenset(entry["fields"]),
            "value" in entry["fields"] and str(topic_of(entry, message)),
        )
        for entry, message in metrics
    ]
    times = [str(entry.get("timestamp")) for entry, _ in metrics]
    chosen: list[str] = []
    for path in sorted(columns, key=lambda path: len(set(columns[path]))):
        told_apart = [sensors, *(columns[other] for other in chosen), *[times] * (path not in device_paths)]
        if _is_ambiguous(zip(zip(*told_apart, strict=True), columns[path], strict=True)):
            chosen.append(path)
    return "+".join(chosen) or None


def _entries(opener: Opener, sample: Sequence[Envelope]) -> Iterator[tuple[dict[str, Any], Envelope]]:
    for message in (part for batch in sample for part in unbatched(batch)):
        listed = opener.listed(message)
        entries = listed if type(listed) is list else [listed]
        yield from ((entry, message) for entry in entries if type(entry) is dict)


def _is_ambiguous(pairs: Iterable[tuple[Hashable, str]]) -> bool:
    """Whether some name has two meanings."""
    meanings = defaultdict(set)
    for name, meaning in pairs:
        meanings[name].add(meaning)
    return any(len(found) > 1 for found in meanings.values())
