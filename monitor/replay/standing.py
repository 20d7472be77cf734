"""The warning for an alarm that covers much of a log, with what to do about it."""

from collections.abc import Iterator, Sequence

from ..core.text import shortened
from ..engine import Snapshot
from .alarms import Alarm

STANDING_SHARE = 0.25
"""The share of its stream's observations that one alarm must cover."""
MIN_STANDING_OBSERVATIONS = 100
"""Observations. A shorter alarm says little, however short the log."""


def standing_alarm(alarms: Sequence[Alarm], snapshot: Snapshot) -> Iterator[str]:
    """At most one warning, on the alarm that covers most of its stream."""
    lengths = dict(zip(snapshot.streams, snapshot.observations.tolist(), strict=True))
    shares = [
        (a.observations / lengths[a.raised.stream], a)
        for a in alarms
        if a.observations >= MIN_STANDING_OBSERVATIONS
    ]
    if not (standing := [(share, alarm) for share, alarm in shares if share >= STANDING_SHARE]):
        return
    share, alarm = max(standing, key=lambda pair: pair[0])
    event = alarm.raised
    whose = f"stream {shortened(event.stream)}" if len(lengths) > 1 else "the log"
    others = f" ({len(standing) - 1:,} more cover over {STANDING_SHARE:.0%} of theirs)" * (len(standing) > 1)
    remedies = ["fit on data that includes this time"]
    if snapshot.of_sensors:
        remedies = [
            "if it is a new normal, run `spcmon accept` on the live stream, or fit on data that includes it",
            "if the machine was stopped, fit with --off-when",
            "if it ran in another mode, fit with --mode-column",
        ]
    if event.contributors:
        sensor = shortened(event.contributors[0].sensor)
        remedies.append(f"if {sensor}, which led it, is not worth watching, fit with --ignore {sensor!r}")
    yield (
        f"One alarm, raised at row {event.row}, covers {share:.0%} of {whose}{others}. "
        f"Unless that was a real fault, normal has moved from the training data: {'; '.join(remedies)}"
    )
