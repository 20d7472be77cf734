"""Kafka records as the messages that a `MessageReader` takes."""

import time
from collections.abc import Sequence

import numpy as np

from ...core.times import LATEST
from ...ingest.messages import Messages, Reason
from ..kafka.consumer import DamagedRecord, Record, header


def messages_of(records: Sequence[Record]) -> Messages:
    """A record without a usable timestamp counts as received now."""
    values = [record.value for record in records]
    seconds = np.array([record.timestamp for record in records], np.float64) / 1000
    received = np.where((seconds >= 0) & (seconds < LATEST), seconds, time.time())
    damaged = [
        (place, Reason.CORRUPT, record.damage)
        for place, record in enumerate(records if None in values else ())
        if isinstance(record, DamagedRecord)
    ]
    return Messages(
        values=values,
        keys=[record.key for record in records],
        rows=[record.offset for record in records],
        received=received.tolist(),
        header=lambda place, name: header(records[place], name),
        unreadable=damaged,
        topic=records[0].topic if records else None,
    )
