"""A stream's time, and the rows that its readings make: for files of messages and the daemon alike.

A stream has one time: the latest that most of its tags agree on. Only the data moves it, in the order in
which the data came, so a replay closes the same rows as the daemon. Against that time, a reading is

    behind                            on time        ahead
    ──────────────────────────────┬───────────────┬──────────────────────────▶
    its row is closed             │   open rows   │ it would close a row
                                  └─ lateness ────┘ the stream's time

On time   It goes into its row (`grid`).
Ahead     It waits for the readings after it (`vote`). If most tags follow, time moves on, and if it moves
          far, the gap is a *pause*, which has no rows. If they stay behind, its time is wild.
Behind    It waits too, and is compared with what the stream has had (`past`). The same readings again are a
          *resend*, and those that fill a pause are *history*: neither is scored, or moves the time. Other
          readings, with no live ones among them, show a *clock put back*, and the stream goes on from there.

A tag that keeps a steady distance from the stream's time has a *wrong clock*, which is corrected (`skew`).
A command, or a *silence* between the records' timestamps, closes the open rows. Whatever reading goes into no
row is counted, with its `Loss`.

`timeline` applies this to single tags, and `whole_rows` to rows that need no aligning.
"""

from .aligner import Aligner
from .readings import Alignment, Loss, Reading

__all__ = ["Aligner", "Alignment", "Loss", "Reading"]
