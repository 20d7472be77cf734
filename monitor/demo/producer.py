"""The simulation as a Kafka producer, for a real daemon to watch."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from ..core.batch import Inputs
from ..ingest.messages import encode
from .narration import Say, tell_plant
from .plant import Reactors, Rigs
from .script import Script

if TYPE_CHECKING:
    from ..service.settings.file import KafkaSettings

TICK_SECONDS = 1.0
"""Seconds between ticks: slow enough for a fault to last several scrapes."""
TOPICS = {Reactors.chart: Reactors.topic, Rigs.chart: Rigs.topic}


def feed(
    kafka: "KafkaSettings", say: Say, stopped: Callable[[], bool], *, step: float = TICK_SECONDS
) -> None:
    """Send the plant's messages until `stopped` says so. Raises OSError if Kafka does not take them."""
    from ..service.kafka.producer import sending

    with sending(kafka, *TOPICS.values()) as sender:
        say(f"Sending a simulated plant to {' and '.join(TOPICS.values())}. Ctrl-C ends it.", "bold")
        for tick in Script().play(step, stopped):
            tell_plant(tick, say)
            for chart, batch in tick.batches.items():
                for key, value in encode(batch, Inputs.sensors() if batch.columns else Inputs.lifetimes()):
                    sender.send(TOPICS[chart], key, value)
            sender.finish()
