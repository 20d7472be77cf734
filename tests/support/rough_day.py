"""A rough day at a gateway: one stream's rows with outages, resends, backfills and wrong clocks mixed in."""

from typing import NamedTuple

SPELL_ROWS = 100
"""Each run of so many rows, after the first, has one trouble."""
TROUBLES = ("outage", "resend", "backfill", "mixed backfill", "wrong tag", "put back", "leap")


class Sent(NamedTuple):
    row: int
    time: float
    fast_by: float = 0.0
    """The seconds to add to the time of one tag, where tags have times of their own."""


def rough_day(rng, times, troubles=TROUBLES):
    """What the gateway sends, in order, of the rows with these evenly spaced times."""
    step, clock_error, sent = float(times[1] - times[0]), 0.0, []
    for start in range(0, len(times), SPELL_ROWS):
        trouble = rng.choice(troubles) if start else None
        if trouble == "put back":
            clock_error -= step * int(rng.integers(10, 400))
        spell = [Sent(row, float(times[row]) + clock_error) for row in range(start, len(times))[:SPELL_ROWS]]
        gap = int(rng.integers(7, 50))
        missed, rest = spell[:gap], spell[gap:]
        if trouble == "outage":
            spell = rest
        elif trouble == "resend":
            spell = sent[-int(rng.integers(2, SPELL_ROWS)) :] + spell
        elif trouble == "backfill":
            live = int(rng.integers(3, 20))
            spell = rest[:live] + missed + rest[live:]
        elif trouble == "mixed backfill":
            spell = [each for i, live in enumerate(rest) for each in (live, *missed[10 * i : 10 * i + 10])]
        elif trouble == "wrong tag":
            fast_by = step * float(rng.choice([-720, -8, 6, 720]))
            spell = [each._replace(fast_by=fast_by) for each in missed] + rest
        elif trouble == "leap":  # the whole clock is two hours fast for a while
            spell = [each._replace(time=each.time + 720 * step) for each in missed] + rest
        sent += spell
    return sent
