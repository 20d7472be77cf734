"""What `accept` and `relearn` share: a command to one stream, sent as a message among its own."""

import time
from collections.abc import Callable, Generator
from typing import Annotated

import typer

from ...core.batch import DEFAULT_STREAM
from ...core.errors import InputError
from ...ingest.messages import ACCEPT, RELEARN, UNDO_ACCEPT
from ...ingest.messages.layouts import Layout, parse_layout
from ...ingest.messages.layouts.opening import Opener
from ...service.settings.file import ChartSettings, LimitSettings
from .. import terminal
from .producing import Destination, key_bytes

LOOK_BACK_MESSAGES = 20_000
"""Messages of each partition that are searched for the stream."""
SEARCH_SECONDS = 20
_COMMANDS = tuple(message.removesuffix(b"}") for message in (ACCEPT, UNDO_ACCEPT, RELEARN))
"""How those that spcmon sends begin."""

PartitionFlag = Annotated[
    int | None,
    typer.Option(
        "--partition",
        min=0,
        metavar="N",
        help="The stream's partition. By default, that of its last message.",
    ),
]


def send_command(name: str, message: bytes, to: Destination, key: str, partition: int | None) -> None:
    from ...service.kafka.producer import sending

    stream = key_bytes(key, to.limits)
    partition = _partition(to, stream, partition)
    with sending(to.kafka, to.topic) as sender:
        sender.send(to.topic, stream, message, partition)
    terminal.say(f"Sent {name} for stream {key!r} to {to.topic}, partition {partition}")


def warn_of_other_charts(to: Destination) -> None:
    if to.charts and len(to.charts) > 1:
        terminal.warn(f"it reaches every chart of that topic: {', '.join(c.name for c in to.charts)}")


def new_events(to: Destination) -> Generator[list[bytes], None, None]:
    """Without end, what the daemon commits to the events topic after the first, empty, list."""
    from kafka import KafkaConsumer, TopicPartition
    from kafka.errors import KafkaError

    from ...service.kafka.clients import connected, explain

    topic = to.kafka.events_topic
    try:
        with connected(
            KafkaConsumer, to.kafka, isolation_level="read_committed", **_consumer_options()
        ) as consumer:
            partitions = [TopicPartition(topic, n) for n in consumer.partitions_for_topic(topic) or ()]
            if not partitions:
                raise OSError(f"the broker has no topic {topic!r}")
            consumer.assign(partitions)
            for part, end in consumer.end_offsets(partitions).items():
                consumer.seek(part, end)
            yield []
            while True:
                yield [
                    record.value
                    for records in consumer.poll(200).values()
                    for record in records
                    if record.value
                ]
    except KafkaError as error:
        raise OSError(f"cannot read {topic}: {explain(error, to.kafka)}") from error


def _consumer_options() -> dict[str, object]:
    from ...service.kafka.producer import CONNECT_MS

    return {
        "bootstrap_timeout_ms": CONNECT_MS,
        "allow_auto_create_topics": False,
        "enable_auto_commit": False,
    }


def _layout(chart: ChartSettings) -> Layout | None:
    """As the daemon has it: from the settings, or else from the model."""
    from ...service.settings.models import load_chart

    if chart.layout:
        return parse_layout(chart.layout)
    try:
        return load_chart(chart, LimitSettings()).reading.layout
    except InputError as error:  # the models may be on the daemon's machine alone
        terminal.warn(f"the stream is looked for by its key alone, as the layout is unknown: {error}")
        return None


def _stream_finder(to: Destination) -> Callable[[bytes | None, bytes | None], set[str]]:
    """In some layouts the stream is not the key, but a part of it, or a field."""
    openers = [Opener(layout, to.limits) for chart in to.charts or () if (layout := _layout(chart))]
    return lambda key, value: {stream for opener in openers for stream in opener.streams(key, value)}


def _partition(to: Destination, key: bytes, given: int | None) -> int:
    """Kafka's clients hash keys in different ways, so the command must follow the data, not the hash."""
    from kafka import KafkaConsumer, TopicPartition
    from kafka.errors import KafkaError

    from ...service.kafka.clients import connected, explain

    options = _consumer_options()
    keys = {key, None, b""} if key == DEFAULT_STREAM.encode() else {key}
    streams_of = _stream_finder(to)
    found: list[tuple[int, int]] = []
    try:
        with connected(KafkaConsumer, to.kafka, auto_offset_reset="earliest", **options) as consumer:
            numbers = consumer.partitions_for_topic(to.topic)
            if not numbers:
                raise InputError(f"the broker has no topic {to.topic!r}")
            if given is not None:
                if given not in numbers:
                    raise InputError(f"--partition: {to.topic} has partitions 0 to {max(numbers)}")
                return given
            partitions = [TopicPartition(to.topic, number) for number in numbers]
            consumer.assign(partitions)
            starts, ends = consumer.beginning_offsets(partitions), consumer.end_offsets(partitions)
            for part in partitions:
                consumer.seek(part, max(starts[part], ends[part] - LOOK_BACK_MESSAGES))
            deadline = time.monotonic() + SEARCH_SECONDS
            while time.monotonic() < deadline and any(consumer.position(p) < ends[p] for p in partitions):
                for records in consumer.poll(100, max_records=5000).values():
                    of_stream = (
                        r
                        for r in records
                        if not (r.value or b"").startswith(_COMMANDS)
                        and (r.key in keys or key.decode() in streams_of(r.key, r.value))
                    )
                    found = sorted([*found, *((r.timestamp, r.partition) for r in of_stream)])[-1:]
    except KafkaError as error:
        raise OSError(f"cannot send to {to.topic}: {explain(error, to.kafka)}") from error
    if not found:
        raise InputError(
            f"stream {key.decode()!r} is not among the recent messages of {to.topic}. "
            "Check --key, or give --partition to send all the same"
        )
    return found[0][1]
