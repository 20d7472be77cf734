"""When a chart's signals amount to a page.

About one normal row in a hundred signals, which is too often to call anyone. With r a row's highest ratio of
a statistic to its limit, its excess is log(r / margin), less what has paged already. Then

    excess > 0:  evidence ← evidence + min(1, excess / log(full_excess))
    otherwise:   evidence ← evidence × kept_share

So evidence survives calm rows. With a full excess of 1 and nothing kept, it counts a run of signals.
Both functions are steps of the state machine, whose `status` they update. A NaN ratio changes nothing.
"""

import math
from typing import Any

from spcmon._jit import inlined


@inlined
def gather(settings: Any, status: Any, ratio: float, has_paged: bool) -> bool:
    """Add a row. Returns whether it signals, and brings enough evidence."""
    if math.isnan(ratio):
        return False
    status.signal_share += ((ratio > 1) - status.signal_share) / settings.drift_rows
    excess = _excess(settings, ratio) - status.known_excess
    if has_paged:
        excess -= math.log(settings.growth / min(settings.margin, 1.0))
    if excess > 0:
        status.evidence += min(1.0, excess / math.log(settings.full_excess))
    else:
        # A fault that comes and goes pages once, so only an unbroken rise pages again.
        status.evidence *= 0.0 if has_paged else settings.kept_share
    enough: bool = excess > 0 and ratio > 1 and status.evidence >= settings.evidence_limit
    return enough


@inlined
def get_used_to(settings: Any, status: Any, ratio: float, has_paged: bool, just_paged: bool) -> None:
    """Keep the known excess: the peak just after a page, then a moving average, and fading once it clears."""
    if math.isnan(ratio):
        return
    excess = _excess(settings, ratio) if has_paged else 0.0
    status.known_excess += (excess - status.known_excess) / settings.same_page_rows
    if just_paged:
        status.known_excess, status.evidence = max(status.known_excess, excess), 0.0
    elif status.known_excess < 1e-6:  # or it would decay into numbers that the CPU is slow with
        status.known_excess = 0.0


@inlined
def _excess(settings: Any, ratio: float) -> float:
    return math.log(min(ratio, 1e30) / settings.margin) if ratio > settings.margin else 0.0
