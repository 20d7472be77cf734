"""A stream of single tags in time: each reading is ahead, on time or behind, and time closes the rows."""

from math import inf

from . import past, skew, vote
from .clock import Clock
from .grid import Grid
from .readings import ALIVE, DEATH, Alignment, Loss, Reading, ReadingCounts
from .state import OpenRow, Rerun, StreamRows, Vote

MAX_OPEN_ROWS = 4096
"""Of one stream. Past this the oldest is closed early, as where a clock stands still."""
ROWS_IN_DOUBT = 30
"""For so many rows, outvoted readings of most tags are kept, in case more of their time follow."""


class Timeline:
    """Keeps no state but the streams'. A row with `full_row_size` cells is closed at once."""

    def __init__(self, alignment: Alignment, grid: Grid, counts: ReadingCounts, full_row_size: int) -> None:
        self.clock = Clock(alignment)
        self._grid, self._counts, self._full_row_size = grid, counts, full_row_size
        self._pending: list[Reading] = []
        """Readings to take anew after a decision, the next one last."""

    def take(self, stream: StreamRows, reading: Reading) -> OpenRow | None:
        """Returns the reading's row, if another tag of the same time would simply go there too."""
        if reading[1] in stream.offsets:
            reading = skew.corrected(stream, reading, self.clock, self._counts)
        row = self._place(stream, reading)
        self._drain(stream)
        return None if stream.behind or stream.offsets or stream.skews else row

    def take_death(self, name: str, stream: StreamRows, times: tuple[float, float], origin: int) -> None:
        """A source writes its death message when it connects, so the time in it may be long past."""
        self._end_votes(stream)
        until = stream.latest + self.clock.hold
        time = next((time for time in times if stream.latest < time <= until), stream.latest)
        self._advance(name, stream, time)
        self._grid.put(stream, self.clock.row_time(time), (name, DEATH, time, None, origin), self._counts)

    def flush(self, name: str, stream: StreamRows, *, final: bool = False) -> None:
        """Close every row. If more readings come for the last, they make a further row of its time."""
        if stream.behind and past.is_likely_put_back(stream.behind, self.clock.voters(stream), final=final):
            self._go_back(stream, stream.behind)
            self._drain(stream)
        self._end_votes(stream)
        self._close_before(name, stream, inf)
        if stream.latest > -inf:
            stream.open_from = max(stream.open_from, self.clock.row_time(stream.latest))

    def finish(self, name: str, stream: StreamRows) -> None:
        """Close every row, and count what still waits."""
        self.flush(name, stream, final=True)
        self._lose(Loss.WILD_TIME, stream.ahead.readings if stream.ahead else [])
        self._lose(Loss.WILD_TIME, stream.doubted)
        self._lose(Loss.LATE, stream.behind.readings if stream.behind else [])
        stream.ahead = stream.behind = None

    def _drain(self, stream: StreamRows) -> None:
        while self._pending:
            self._place(stream, self._pending.pop())

    def _place(self, stream: StreamRows, reading: Reading) -> OpenRow | None:
        name, tag, time, _, _ = reading
        clock, rerun = self.clock, stream.behind
        newest = time > stream.tags.get(tag, inf)
        continues = rerun and not newest and self._continues_rerun(stream, rerun, reading)
        if continues or clock.row_time(time) < stream.open_from:
            if tag != ALIVE:
                self._take_behind(stream, reading)
                return None
            if time <= stream.latest:
                return None
        if rerun and newest:
            if self._put_back_has_caught_up(stream, rerun):
                self._pending.append(reading)
                self._go_back(stream, rerun)
                return None
            self._note_live(stream, rerun, tag)
        if stream.ahead:
            self._vote(stream, stream.ahead, reading)
            return None
        if time > stream.latest:
            if stream.latest == -inf:
                past.mark_one_of(stream, [reading])
            elif clock.row_time(time - clock.lateness) > stream.open_from:
                stream.ahead = Vote([], clock.voters(stream))
                self._vote(stream, stream.ahead, reading)
                return None
            self._advance(name, stream, time)
        return self._put(stream, reading)

    def _put(self, stream: StreamRows, reading: Reading) -> OpenRow | None:
        name, tag, time, _, _ = reading
        row_time = self.clock.row_time(time)
        if tag == ALIVE:
            if self.clock.interval and self.clock.hold and row_time > stream.given_until:
                self._grid.put(stream, row_time, reading, self._counts)
            return None
        if time > stream.tags[tag]:
            stream.tags[tag] = time
            stream.skews.pop(tag, None)
        row = self._grid.put(stream, row_time, reading, self._counts)
        rows = stream.rows[row_time]
        if len(row.cells) == self._full_row_size > 0 and row is rows[0]:
            self._grid.close(name, stream, row_time)
        elif len(stream.rows) > MAX_OPEN_ROWS or len(rows) > MAX_OPEN_ROWS:
            self._grid.close(name, stream, min(stream.rows))
            stream.open_from = min(stream.rows)
        elif row is rows[0]:
            return row
        return None

    def _advance(self, name: str, stream: StreamRows, time: float) -> None:
        stream.latest = max(stream.latest, time)
        open_from = self.clock.row_time(time - self.clock.lateness)
        if open_from > stream.open_from:
            stream.open_from = open_from
            self._close_before(name, stream, open_from)

    def _close_before(self, name: str, stream: StreamRows, time: float) -> None:
        for row_time in sorted(stream.rows):
            if row_time >= time:
                break
            while row_time in stream.rows:
                self._grid.close(name, stream, row_time)

    def _lose(self, reason: Loss, readings: list[Reading]) -> None:
        """Count the readings, and empty the list."""
        for reading in readings:
            if reading[1] != ALIVE:
                self._counts.lose(reason, reading)
        readings.clear()

    # Ahead

    def _vote(self, stream: StreamRows, ballot: Vote, reading: Reading) -> None:
        vote.cast(ballot, stream, reading, self.clock)
        if stream.doubted and self._continues_doubted(stream, ballot):
            ballot.readings[:0], stream.doubted = stream.doubted, []
            self._believe(stream, ballot)
        elif (believed := vote.outcome(ballot, stream, self.clock)) is not None:
            (self._believe if believed else self._refute)(stream, ballot)

    def _continues_doubted(self, stream: StreamRows, ballot: Vote) -> bool:
        time, doubted, reach = ballot.readings[0][2], stream.doubted[-1][2], self.clock.reach(stream)
        return stream.latest < doubted < time <= doubted + reach and 2 * len(ballot.following) > ballot.voters

    def _end_votes(self, stream: StreamRows) -> None:
        """Decide on what is known. An unlikely time that no reading has contradicted goes on waiting."""
        while ballot := stream.ahead:
            if vote.is_likely(ballot, stream, self.clock):
                self._believe(stream, ballot)
            elif ballot.staying:
                self._refute(stream, ballot)
            else:
                return
            self._drain(stream)

    def _believe(self, stream: StreamRows, ballot: Vote) -> None:
        """Move on to the first reading's time, once the rows that this closes have all their readings."""
        clock, stream.ahead = self.clock, None
        name, _, time, _, _ = ballot.readings[0]
        open_from = clock.row_time(time - clock.lateness)
        later = []
        for reading in ballot.readings:
            if clock.row_time(reading[2]) < open_from:
                self._put(stream, reading)
            else:
                later.append(reading)
        if time - stream.latest > clock.reach(stream):
            past.note_pause(stream, stream.latest, time, certain=vote.is_plausible(ballot, stream, clock))
        past.mark_one_of(stream, [reading for reading in later if reading[2] == time and reading[1] != ALIVE])
        self._advance(name, stream, time)
        if stream.doubted and time - stream.doubted_at > ROWS_IN_DOUBT * clock.step(stream):
            self._lose(Loss.WILD_TIME, stream.doubted)
        self._pending += reversed(later)

    def _refute(self, stream: StreamRows, ballot: Vote) -> None:
        """The first reading does not move the time, nor do those like it that came before any tag stayed."""
        clock, stream.ahead = self.clock, None
        earliest = ballot.readings[0][2] - clock.lateness
        count = next((i for i, reading in enumerate(ballot.readings) if reading[2] < earliest), 1)
        outvoted, others = ballot.readings[:count], ballot.readings[count:]
        self._pending += reversed(others)
        next_time = next(iter(ballot.staying.values()), stream.latest)
        far = earliest - next_time > clock.reach(stream) - clock.lateness
        of_most_tags = 2 * len({reading[1] for reading in outvoted}) > ballot.voters > 1
        if far and of_most_tags:
            self._lose(Loss.WILD_TIME, stream.doubted)
            stream.doubted, stream.doubted_at = outvoted, stream.latest
            return
        for reading in outvoted:
            _, tag, time, _, _ = reading
            if tag == ALIVE:
                continue
            # A row that has overtaken a few, jitter, or a tag whose readings come in runs, is believed.
            jitter = time - next_time < clock.lateness + clock.step(stream)
            in_run = stream.tags[tag] >= next_time and time - next_time <= clock.reach(stream)
            if of_most_tags or jitter or in_run:
                self._put(stream, reading)
            else:
                self._counts.lose(Loss.WILD_TIME, reading)
                skew.sight(stream, reading, next_time, clock)

    # Behind

    def _take_behind(self, stream: StreamRows, reading: Reading) -> None:
        _, tag, time, _, _ = reading
        clock = self.clock
        rerun = past.rerun_of(stream, time, clock)
        rerun.tags.add(tag)
        if (ballot := stream.ahead) and not (
            tag in ballot.following or vote.is_plausible(ballot, stream, clock)
        ):
            ballot.staying.setdefault(tag, stream.latest)  # as in a resend, with one tag's clock wrong
        loss = past.explain(rerun, stream, time, past.checksum_of(reading), clock)
        if time > stream.tags[tag] and tag not in stream.skews and tag not in stream.offsets:
            self._note_straggler(stream, reading)
        else:
            rerun.overlaps = True
            if not loss:  # its own time has gone back, so it is not merely delayed
                skew.sight(stream, reading, clock.row_time(stream.latest) + clock.step(stream), clock)
        if loss:
            self._lose(loss, [*rerun.readings, reading])
            rerun.readings, rerun.steps = [], set()
            return
        past.wait(rerun, reading, clock)
        if len(rerun.readings) > len(rerun.tags):
            if past.is_put_back(rerun, stream, clock.voters(stream), clock):
                self._go_back(stream, rerun)
            elif past.is_full(rerun):
                self._lose(Loss.LATE, rerun.readings)

    def _continues_rerun(self, stream: StreamRows, rerun: Rerun, reading: Reading) -> bool:
        """Whether a reading for an open row belongs to the rerun. A straggler would find its cell empty."""
        _, tag, time, _, _ = reading
        rows = stream.rows.get(self.clock.row_time(time), ())
        return rerun.resent or (len(rerun.steps) >= 2 and any(tag in row.cells for row in rows))

    def _put_back_has_caught_up(self, stream: StreamRows, rerun: Rerun) -> bool:
        """A clock that is put back by only a few rows regains the stream's time before it is followed."""
        caught_up = rerun.overlaps and stream.latest - rerun.reached <= self.clock.step(stream)
        return caught_up and past.is_likely_put_back(rerun, self.clock.voters(stream))

    def _note_straggler(self, stream: StreamRows, reading: Reading) -> None:
        """It goes into no row. It is still held, as its tag may not change again for long."""
        _, tag, time, value, _ = reading
        if self.clock.hold and time > stream.held.get(tag, (-inf,))[0]:
            stream.held[tag] = time, value
        if (delay := stream.latest - time) <= self.clock.reach(stream):
            self._counts.longest_delay = max(self._counts.longest_delay, delay)

    def _note_live(self, stream: StreamRows, rerun: Rerun, tag: str) -> None:
        """The stream's time is right if a tag of the rerun keeps to it too, or as many other tags do."""
        rerun.staying.add(tag)
        if tag in rerun.tags or len(rerun.staying) >= len(rerun.tags):
            self._lose(Loss.LATE, rerun.readings)
            stream.behind = None

    def _go_back(self, stream: StreamRows, rerun: Rerun) -> None:
        """Go on from the time of the readings that waited, and take them anew."""
        name, _, time, _, _ = rerun.readings[0]
        if ballot := stream.ahead:
            self._lose(Loss.WILD_TIME, ballot.readings)
        self._close_before(name, stream, inf)
        past.go_back(stream, time)
        stream.latest = stream.open_from = stream.given_until = -inf
        stream.ahead, stream.skews, stream.offsets, stream.source_times = None, {}, {}, {}
        stream.tags = dict.fromkeys(stream.tags, -inf)
        stream.held = {
            tag: (min(since, time), value)
            for tag, (since, value) in stream.held.items()
            if tag not in rerun.staying
        }
        self._counts.set_back += 1
        self._pending += reversed(rerun.readings)
