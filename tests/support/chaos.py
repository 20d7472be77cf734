"""Daemons under load are killed, frozen and cut off, and the broker restarts and loses the tails of logs.

One gateway has a rough day meanwhile. The events must be those of a replay of all that was sent.
"""

import contextlib
import itertools
import json
import math
import random
import signal
import threading
import time
from collections import Counter
from datetime import datetime
from functools import partial

import numpy as np

from spcmon.monitor.charts.model import fit
from spcmon.monitor.ingest.logs.dumped_record import DumpedRecord
from spcmon.monitor.service.kafka.ranges import end_offsets
from tests.support.cli import spcmon
from tests.support.daemon import ForkedDaemon, settings_for, write_settings
from tests.support.kafka import PROXIED, QUICK_RETURN, wait_for
from tests.support.plants import Plant
from tests.support.rough_day import rough_day

SESSION_SECONDS, TRANSACTION_SECONDS = 2, 4
EPOCH = 1_770_000_000
LEARN = 150
OPTIONS = {"lags": 1, "smoothing": 0.4, "raise_after": 2, "clear_after": 3, "off_when": "s5 < -50"}
COMMANDS = {110: "accept", 125: "undo-accept"}
"""By the row of a lasting fault's cycle."""
REFITS = {"refit_every": 200, "window": 300}
ABORTED = "aborted a transaction that may hang"
TAGS = {"layout": "kepware", "interval": 10, "hold": 600, "lateness": 30}
DAY_ROWS, CLOSING_ROWS = 1000, 100
LOST_RECORDS = 30
TICK_SECONDS, TRICKLE_SECONDS = 0.05, 1.0
MIN_ROWS = 1200
"""Enough for some refits, and for a gateway's whole day."""
BROKER = {"listeners": [PROXIED], "properties": QUICK_RETURN}
"""Options for `running_broker`."""


class Feed:
    """A topic's producer, which also writes what it sends to a log. Some messages are malformed."""

    def __init__(self, broker, folder, name, streams, seed):
        self.name, self.topic = name, broker.create_topic(partitions=6)
        self.log = folder / f"{name}.jsonl"
        self.streams, self.rows, self.malformed, self.commands = streams, 0, 0, 0
        self._plant = Plant(seed=1, sensors=6)
        self._rng = np.random.default_rng(seed)
        self._lines = []

    def tick(self, producer):
        """A row of every stream. Once it has had time to learn, each has a fault in every 60 rows.

        Every other one has a lasting fault instead, which escalates and is accepted. That is undone, and
        then the machine is stopped for a while.
        """
        values = self._rng.normal(size=(self.streams, 9)) @ self._plant.mixing.T
        ages, commands = self.rows + 7 * np.arange(self.streams), {}
        if self.rows > LEARN:
            lasting = np.where(np.arange(self.streams) % 2, ages % 200, 0)
            values[::2][ages[::2] % 60 >= 52, 2] += 8
            values[(lasting >= 20) & (lasting < 150), 2] += 8
            values[(lasting >= 80) & (lasting < 150), 4] += 20
            values[(lasting >= 140) & (lasting < 160), 5] = -99
            commands = {i: COMMANDS[age] for i, age in enumerate(lasting.tolist()) if age in COMMANDS}
        for stream, row in enumerate(values.round(4).tolist()):
            self._send(producer, stream, values=dict(zip(self._plant.columns, row, strict=True)))
        for stream, command in commands.items():
            self.commands += 1
            self._send(producer, stream, command=command)
        if self.rows % 5 == 0:
            self.malformed += 1
            producer.send(self.topic, f"malformed {self.name} {self.rows}".encode(), b"line-0")
        self.rows += 1

    def _send(self, producer, stream, **fields):
        message = {"time": EPOCH + self.rows, **fields}
        producer.send(self.topic, json.dumps(message).encode(), b"line-%d" % stream)
        self._lines.append(json.dumps({"stream": f"line-{stream}", **message}))

    def replay(self, *model):
        self.log.write_text("\n".join(self._lines) + "\n")
        return _replayed(self, *model, self.log, "--time-column", "time", "--stream-column", "stream")


class RoughFeed:
    """Single tags, with outages, resends, backfills and wrong clocks. Every 60 rows have a fault."""

    def __init__(self, broker, folder, name, streams, seed):
        self.name, self.topic = name, broker.create_topic(partitions=2)
        self.log = folder / f"{name}.jsonl"
        self._plant = Plant(seed=1, sensors=6)
        self._rng = np.random.default_rng(seed)
        self._days = {f"machine-{number}": self._messages() for number in range(streams)}
        self._lines, self._latest = [], 0

    def _messages(self):
        for day in itertools.count():
            values = self._values(DAY_ROWS)
            values[np.arange(DAY_ROWS) % 60 >= 45, 2] += 8
            times = EPOCH + TAGS["interval"] * (day * DAY_ROWS + np.arange(DAY_ROWS))
            for sent in rough_day(self._rng, times):
                yield values[sent.row], sent.time, sent.fast_by

    def _values(self, rows):
        return (self._rng.normal(size=(rows, 9)) @ self._plant.mixing.T).round(4)

    def _send(self, producer, stream, values, seconds, fast_by=0):
        tags = [
            {"id": tag, "v": value, "q": True, "t": int(1000 * seconds)}
            for tag, value in zip(self._plant.columns, values.tolist(), strict=True)
        ]
        tags[0]["t"] += int(1000 * fast_by)
        message, now = json.dumps({"values": tags}).encode(), int(1000 * time.time())
        producer.send(self.topic, message, stream.encode(), timestamp_ms=now)
        self._lines.append(DumpedRecord(key=stream, ts=now).holding(message))
        self._latest = max(self._latest, seconds, seconds + fast_by)

    def tick(self, producer):
        for stream, messages in self._days.items():
            self._send(producer, stream, *next(messages))

    def finish(self, producer):
        """A replay closes the last rows, where a daemon keeps them open. So end on rows that do not count."""
        times = self._latest + TAGS["interval"] * np.arange(1, CLOSING_ROWS + 1)
        for stream in self._days:
            for values, seconds in zip(self._values(CLOSING_ROWS), times.tolist(), strict=True):
                self._send(producer, stream, values, seconds)

    def counts(self, event):
        seconds = datetime.fromisoformat(event["time"]).timestamp()
        return seconds < self._latest - CLOSING_ROWS / 2 * TAGS["interval"]

    def replay(self, model):
        self.log.write_bytes(b"\n".join(self._lines) + b"\n")
        return _replayed(self, model, self.log, *(f"--{name}={value}" for name, value in TAGS.items()))


def _replayed(feed, *arguments):
    events = feed.log.with_suffix(".events")
    spcmon("replay", *arguments, "--chart", feed.name, "--events", events)
    return [json.loads(line) for line in events.read_text().splitlines()]


class Chaos(contextlib.ExitStack):
    """One chart has a fixed model; one is self-starting, and refits; and one aligns a gateway's tags."""

    def __init__(self, broker, folder, *, streams, learners, machines, seed, say=lambda text: None):
        super().__init__()
        self.broker, self.folder, self.say = broker, folder, say
        self.random = random.Random(seed)
        self.feeds = [
            Feed(broker, folder, "fixed", streams, seed),
            Feed(broker, folder, "learning", learners, seed + 1),
        ]
        self.rough = RoughFeed(broker, folder, "tags", machines, seed + 2)
        self._fit_model()
        charts = [
            {"name": "tags", "topic": self.rough.topic, "model": "fixed.json", **TAGS},
            {"name": "fixed", "topic": self.feeds[0].topic, "model": "fixed.json"},
            {
                "name": "learning",
                "topic": self.feeds[1].topic,
                "learn": LEARN,
                "fit": {"kind": "pca", **OPTIONS, **REFITS},
            },
        ]
        # Checkpoints follow each other closely, so that many kills fall inside one.
        timing = {
            "checkpoint_seconds": 0.05,
            "session_timeout_seconds": SESSION_SECONDS,
            "transaction_timeout_seconds": TRANSACTION_SECONDS,
        }
        settings = settings_for(broker.addresses[PROXIED], *charts, kafka=timing)
        self.kafka, self.config = settings["kafka"], write_settings(folder / "spcmon.toml", settings)
        self.daemons, self._started, self._records_cut = [], [], 0
        self._hurry_until = -math.inf

    def _fit_model(self):
        plant = Plant(seed=1, sensors=6, phi=0)
        fit("pca", plant.batch(plant.rows(600)), OPTIONS)[0].save(self.folder / "fixed.json")

    def run(self, kills, restarts=1, outages=1, power_cuts=1):
        """Returns what `compare` does."""
        mishaps = [self.kill] * kills + [self.join, self.leave] * max(1, kills // 10)
        mishaps += [self.freeze] + [self.restart_broker] * restarts + [self.cut_power] * power_cuts
        mishaps += [self.restart_node] * restarts * (len(self.broker.nodes) - 1)
        mishaps += [self.cut_connections, self.stall_connections] * outages
        self.random.shuffle(mishaps)
        self.mishaps = Counter(mishap.__name__ for mishap in mishaps)
        self._start_feeding()
        try:
            self.join()
            self.join()
            for mishap in mishaps:
                self._wait_for_progress()
                self._hurry(seconds := self.random.uniform(0, 1))
                time.sleep(seconds)
                self.say(f"{mishap.__name__} at row {self.feeds[0].rows:,}, with {len(self.daemons)} running")
                mishap()
            self._hurry(math.inf)
            wait_for(lambda: self.feeds[0].rows > MIN_ROWS, "the last rows", timeout=600)
        finally:
            self._stop_feeding()
        with self.broker.producer() as producer:
            self.rough.finish(producer)
        return self.compare()

    def _start_feeding(self):
        self._fed = threading.Event()
        self._feeder = threading.Thread(target=self._feed, args=(self._fed,), daemon=True)
        self._feeder.start()

    def _stop_feeding(self):
        self._fed.set()
        self._feeder.join()

    def _feed(self, done):
        with self.broker.producer(delivery_timeout_ms=600_000, reconnect_backoff_max_ms=500) as producer:
            last_tick = -math.inf
            while not done.wait(TICK_SECONDS):
                if (now := time.monotonic()) < self._hurry_until or now > last_tick + TRICKLE_SECONDS:
                    last_tick = now
                    for feed in (*self.feeds, self.rough):
                        feed.tick(producer)

    def _hurry(self, seconds):
        """Feed at the full rate until just after a mishap. Rows only trickle while its timeouts run out."""
        self._hurry_until = time.monotonic() + seconds + 0.5

    def _catch_up(self):
        """Wait until all that was sent is committed. Returns where each partition ends."""
        partitions = [p for feed in (*self.feeds, self.rough) for p in self.broker.partitions(feed.topic)]
        ends = end_offsets(self.broker.admin, partitions)
        self.daemons[-1].wait(
            lambda: self.broker.committed_if_known(self.kafka["group_id"]) == ends,
            "every offset to be committed",
            timeout=600,
        )
        return ends

    def _committed(self):
        known = wait_for(lambda: self.broker.committed_if_known(self.kafka["group_id"]), "offsets", pause=0.2)
        return sum(known.values())

    def _wait_for_progress(self):
        before = self._committed()
        self.daemons[-1].wait(lambda: self._committed() > before, "a checkpoint", timeout=240)

    def join(self):
        """Every other one has fewer regular checkpoints, so that its events commit a few partitions alone."""
        env = {"SPCMON_KAFKA__CHECKPOINT_SECONDS": "3"} if len(self._started) % 2 else {}
        self.daemons.append(self.enter_context(ForkedDaemon(self.config, env=env)))
        self._started.append(self.daemons[-1])

    def _pick(self):
        """An instance that is at work. Another is started if it would be the last."""
        busy = self.daemons[0].wait(
            lambda: [d for d in self.daemons if d.get("/readyz")[0] == 200], "one to be ready"
        )
        self.daemons.remove(chosen := self.random.choice(busy))
        if len(self.daemons) < 1 + self.random.randrange(2):
            self.join()
        return chosen

    def leave(self):
        self._pick().stop()

    def kill(self):
        self._pick().kill()

    def freeze(self):
        frozen = self._pick()
        frozen.process.send_signal(signal.SIGSTOP)
        time.sleep(SESSION_SECONDS + 1)
        self._wait_for_progress()
        frozen.process.send_signal(signal.SIGCONT)
        self.daemons.append(frozen)

    def restart_broker(self):
        """One instance sits it out, and another is stopped meanwhile."""
        self.join()
        witness, leaver = self.daemons[0].wait_ready(), self.daemons.pop().wait_ready()
        self.broker.stop(kill=True)
        leaver.stop()
        witness.wait_total("broker_reachable", 0)
        assert (witness.get("/healthz")[0], witness.get("/readyz")[0]) == (200, 503)
        self.broker.start()
        # The broker may keep dead members until the group's poll interval is over.
        witness.wait(lambda: witness.get("/readyz")[0] == 200, "readiness", timeout=150)

    def cut_power(self):
        """Every input log loses its tail, and grows again at once.

        The daemons have read those records first, so that the replay knows what they saw.
        """
        self._stop_feeding()
        ends = self._catch_up()
        self.broker.stop(kill=True)
        for partition, end in ends.items():
            self._records_cut += end - self.broker.lose_tail(partition, end - LOST_RECORDS)
        self.broker.start()
        self._start_feeding()
        self.daemons[-1].wait(lambda: self.daemons[-1].get("/readyz")[0] == 200, "readiness", timeout=150)

    def restart_node(self):
        """One of several is killed or stopped, and checkpoints must go on without it."""
        self.broker.stop(kill=self.random.random() < 0.7, nodes=[self.random.choice(self.broker.nodes)])
        for _ in range(3):
            self._wait_for_progress()
        self.broker.start()
        wait_for(self.broker.in_sync, "the node to catch up", timeout=240, pause=0.5)

    def cut_connections(self):
        """Often with answers held back first, so that a daemon cannot know what the broker has done."""
        proxy = self.random.choice(self.broker.nodes).proxy
        for _ in range(3):
            proxy.stall("responses")
            time.sleep(self.random.choice([0, 0.1, 0.3]))
            proxy.cut()
            proxy.resume()
            time.sleep(self.random.uniform(0, 0.5))

    def stall_connections(self):
        """Up to past both timeouts. What was held back then arrives late."""
        proxy = self.random.choice(self.broker.nodes).proxy
        proxy.stall(*self.random.choice([["requests"], ["responses"], ["requests", "responses"]]))
        time.sleep(self.random.uniform(1, 2 * SESSION_SECONDS))
        proxy.resume()

    def compare(self):
        """Let one instance finish, and count what differs from a replay."""
        while len(self.daemons) > 1:
            self.daemons.pop(0).wait_ready().stop()
        (last,) = self.daemons
        sent = sum(self._catch_up().values()) + self._records_cut
        observations = sum(feed.rows * feed.streams for feed in self.feeds)

        def observed():
            scrape = last.scrape()
            return int(sum(scrape.total("observations_total", chart=feed.name) for feed in self.feeds))

        last.wait(lambda: observed() >= observations, "the fits", timeout=600)
        extra = observed() - observations
        scrape = last.scrape()
        for which in ("events", "rejected"):  # what the broker has left hanging takes a daemon to abort
            last.wait(partial(self.broker.stable, self.kafka[f"{which}_topic"]), "the transactions to end")
        last.stop()
        options = (f"--set={name}={value}" for name, value in {**OPTIONS, **REFITS}.items())
        expected = self.feeds[0].replay(self.folder / "fixed.json")
        expected += self.feeds[1].replay("pca", "--learn", LEARN, *options)
        expected += filter(self.rough.counts, self.rough.replay(self.folder / "fixed.json"))
        delivered, rejected = self._read("events"), self._read("rejected")
        got = [json.loads(value) for value in dict.fromkeys(delivered)]
        repeats = len(delivered) - len(got) + len(rejected) - len(set(rejected))
        got = [event for event in got if event["chart"] != self.rough.name or self.rough.counts(event)]
        theirs, ours = (Counter(json.dumps(event) for event in events) for events in (expected, got))
        aborts = sum(len(daemon.logged(ABORTED)) for daemon in self._started)
        malformed = sum(feed.malformed for feed in self.feeds)
        return {
            "mishaps": dict(self.mishaps),
            "messages": sent,
            "records cut from the logs": self._records_cut,
            "events": dict(Counter(event["chart"] for event in expected)),
            "escalations": int(scrape.total("escalations_total")),
            "alarms ended by a command or a stop": sum(event["value"] is None for event in expected),
            "rows off": int(scrape.total("unscored_total", reason="off")),
            "refits": int(scrape.total("refits_total")),
            "hanging transactions aborted": aborts,
            "repeats": repeats,
            "faults": {
                "events missing": sum((theirs - ours).values()),
                "events extra": sum((ours - theirs).values()),
                "events out of order": sum(
                    a != b for a, b in itertools.zip_longest(*map(_by_stream, (expected, got)))
                ),
                "observations extra": extra,
                "rejected extra": len(set(rejected)) - malformed,
                "repeats without a lost marker": 0 if aborts else repeats,
            },
        }

    def _read(self, which):
        topic = self.kafka[f"{which}_topic"]
        wait_for(lambda: self.broker.stable(topic), "the last transaction to end")
        return [record.value for record in self.broker.read(topic)]


def _by_stream(events):
    return sorted(events, key=lambda event: (event["chart"], event["stream"]))
