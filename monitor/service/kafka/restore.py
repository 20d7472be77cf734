"""What a partition's next owner finds in Kafka, and where it reads on.

The offset that is stored with the state is the authority: the group's may have expired, been deleted, or
belong to a checkpoint whose state was aborted. The group's counts only where someone has set it by hand, or
where there is no state.

Any checkpoint that an earlier owner can still commit is in the state topic already, as the broker accepted
its offsets before this generation began. Reading to the topic's very end therefore waits for it.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import structlog
from kafka import KafkaAdminClient, TopicPartition

from ..outbox import Outgoing
from ..settings.kafka import KafkaSettings
from .clients import connected
from .cluster_probe import ClusterProbe
from .consumer import NO_EPOCH
from .positions import Position
from .ranges import first_offsets, stable_offsets, topic_ids
from .state import Mark, StateKey, StoredStream, read_state, state_partition, state_size, stored_offset
from .unconfirmed import stored_copies, undelivered

Streams = dict[tuple[str, str], StoredStream]
"""By chart and stream. The partition's own parts are under `NO_STREAM`."""
NO_STREAM = ("", "")

log = structlog.get_logger()


@dataclass
class RestoredPartition:
    position: Position
    streams: Streams
    first: bool = False
    """Whether the position is not yet stored: the partition is new, or its offset was set by hand."""
    undelivered: list[Outgoing] = field(default_factory=list)
    unconfirmed_parts: int = 0


def read_partitions(
    settings: KafkaSettings,
    probe: ClusterProbe,
    charts: Mapping[Any, Collection[str]],
    abandoned: Callable[[], bool],
) -> dict[Any, RestoredPartition]:
    """`charts` names those whose streams are wanted, by partition."""
    with connected(KafkaAdminClient, settings) as admin:
        group = admin.list_group_offsets({settings.group_id: None})[settings.group_id]
        marks = {p: Mark.decode(at.metadata) for p, at in group.items() if p in charts or not p.partition}
        size = state_size(admin, settings)
        places = {
            p: mark.state_partition for p, mark in marks.items() if mark and mark.state_partition < size
        }
        stored = _stored(settings, charts, places, abandoned)
        ids = topic_ids(admin, {partition.topic for partition in charts})
        restored, copies, fresh = {}, {}, []
        for partition in charts:
            place, streams = stored.get(partition) or (
                state_partition(settings.group_id, partition, size),
                {},
            )
            partition_parts = streams.get(NO_STREAM, StoredStream()).parts
            topic_id = ids.get(partition.topic, "")
            offset, mark, first = _resume_at(
                partition, stored_offset(partition_parts), group.get(partition), topic_id
            )
            leader_epoch = mark.leader_epoch if mark and not first else NO_EPOCH
            restored[partition] = found = RestoredPartition(
                Position(offset or 0, place, mark, topic_id or (mark.topic_id if mark else ""), leader_epoch),
                streams,
                first,
            )
            copies[partition], found.unconfirmed_parts = stored_copies(partition_parts)
            if offset is None:
                fresh.append(partition)
        skipping = [
            p for p in fresh if not restored[p].streams and _skips_history(settings, probe, p, marks, stored)
        ]
        for partition, offset in (first_offsets(admin, fresh) | stable_offsets(admin, skipping)).items():
            restored[partition].position.offset = offset
        for partition, records in undelivered(settings, admin, copies, abandoned).items():
            restored[partition].undelivered = records
            restored[partition].streams.pop(NO_STREAM, None)
    return restored


def _stored(
    settings: KafkaSettings,
    charts: Mapping[Any, Collection[str]],
    places: Mapping[Any, int],
    abandoned: Callable[[], bool],
) -> dict[Any, tuple[int, Streams]]:
    """Each partition's place in the state topic, and what is there.

    Where the group's offset does not tell the place, all are searched: the topic may have grown since.
    """

    def wanted(key: StateKey) -> bool:
        return not key.chart or key.chart in charts.get((key.topic, key.partition), ())

    known = {places[p] for p in charts} if charts.keys() <= places.keys() else None
    found: dict[Any, dict[int, Streams]] = defaultdict(lambda: defaultdict(dict))
    for at, saved in read_state(settings, wanted, known, abandoned=abandoned).items():
        found[TopicPartition(at.topic, at.partition)][at.state_partition][at.chart, at.stream] = saved
    latest = {
        partition: max(
            (saved.written, place) for place, streams in by_place.items() for saved in streams.values()
        )[1]
        for partition, by_place in found.items()
    }
    return {partition: (place, found[partition][place]) for partition, place in {**latest, **places}.items()}


def _resume_at(
    partition: Any, stored: Any, group: Any, topic_id: str
) -> tuple[int | None, Mark | None, bool]:
    """The offset, or None for a fresh start; the mark that goes with it; and whether it must be stored."""
    mark = Mark.decode(stored.metadata) if stored else None
    group_mark = Mark.decode(group.metadata) if group else None
    if stored is None:
        return group and group.offset, group_mark, True
    facts = {**partition._asdict(), "stored_offset": stored.offset, "group_offset": group and group.offset}
    if group and (group_mark is None or group_mark.offset not in (None, group.offset)):
        log.warning("the group's offset was set by hand", **facts)
        return group.offset, mark, True
    if mark and topic_id and mark.topic_id not in ("", topic_id):
        log.warning("the topic was made anew", **facts)
        # Kafka deletes a group's offsets with their topic. One that is there was copied in with the topic.
        return group and group.offset, mark, True
    if group is None:
        log.warning("the group has lost its offset; going on from the stored one", **facts)
    return stored.offset, mark, False


def _skips_history(
    settings: KafkaSettings,
    probe: ClusterProbe,
    partition: Any,
    marks: Mapping[Any, Mark | None],
    stored: Mapping[Any, tuple[int, Streams]],
) -> bool:
    """With `start = "latest"`, but only in a partition that was there at the group's first start."""
    oldest = TopicPartition(partition.topic, 0)
    at = stored_offset(stored[oldest][1].get(NO_STREAM, StoredStream()).parts) if oldest in stored else None
    mark = Mark.decode(at.metadata) if at else marks.get(oldest)
    known = min(probe.first_sizes.get(partition.topic, 0), mark.partitions if mark else 2**31)
    return settings.start == "latest" and bool(partition.partition < known)
