from kafka import TopicPartition

from spcmon.monitor.service.kafka.unconfirmed import MAX_COPY_BYTES, Sent, Unconfirmed, stored_copies

SOURCE = TopicPartition("plant", 0)


def sent(topic, offset, size=10):
    return Sent(topic, bytes(size), b"key", [("reason", b"why")], 0, offset)


def store(unconfirmed, parts):
    """The copies that the next owner would find."""
    for name, value in unconfirmed.changes(SOURCE):
        assert len(value or b"") <= 500_000
        parts[name] = value
    return stored_copies({name: value for name, value in parts.items() if value is not None})[0]


def test_a_copy_is_stored_until_the_stable_offset_has_passed_it():
    unconfirmed, parts = Unconfirmed("events"), {}
    records = [sent("events", 4), sent("rejected", 0, 900_000), sent("events", 5)]
    unconfirmed.add(SOURCE, records)
    assert store(unconfirmed, parts) == records
    unconfirmed.confirm({TopicPartition("events", 0): 5, TopicPartition("rejected", 0): 0})
    assert store(unconfirmed, parts) == records[1:]
    unconfirmed.confirm({TopicPartition("events", 0): 6, TopicPartition("rejected", 0): 1})
    assert store(unconfirmed, parts) == []
    assert set(parts.values()) == {None} and not unconfirmed.places and not unconfirmed.outdated


def test_copies_that_are_never_confirmed_take_bounded_room_and_events_are_kept_longest():
    unconfirmed = Unconfirmed("events")
    for offset in range(40):
        unconfirmed.add(SOURCE, [sent("events", offset), sent("rejected", offset, 200_000)])
    kept = store(unconfirmed, {})
    assert [one.offset for one in kept if one.topic == "events"] == list(range(40))
    assert sum(len(one.value) for one in kept[:-2]) <= MAX_COPY_BYTES and kept[-1].offset == 39
