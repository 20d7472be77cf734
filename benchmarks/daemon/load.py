"""What the daemon's benchmarks share: the load, a daemon to put it on, and a look at that process."""

import contextlib
import json
import os
import re
import tempfile
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from confluent_kafka import Producer

from spcmon.monitor.charts.model import fit
from spcmon.monitor.core.batch import Batch
from spcmon.monitor.core.times import iso_time
from tests.support.daemon import Daemon, settings_for, write_settings
from tests.support.kafka import running_broker
from tests.support.plants import Plant, lifetimes

PARTITIONS = 8
POOL = 20_000
EPOCH = 1_770_000_000
QUEUED = 50_000
PRODUCER = {
    "batch.size": 2**17,
    "linger.ms": 100,
    "enable.idempotence": True,
    "delivery.report.only.error": True,
    "log_level": 3,
}
TOPIC = {"segment.bytes": 2**27, "file.delete.delay.ms": 0}
"""So that deleting records frees the disk."""


class Load:
    """A default chart, and in-control messages of interleaved streams, whose values are drawn from a pool."""

    def __init__(self, kind, streams):
        self.kind, self.streams, self.sent = kind, streams, 0
        self._rng = np.random.default_rng(0)
        if kind == "pca":
            plant = Plant(seed=0, sensors=52, phi=0)
            self.columns = tuple(f"sensor_{number:02}" for number in range(52))
            training = Batch.of(50 + 5 * plant.rows(5000), columns=self.columns)
            pool = [
                dict(zip(self.columns, row, strict=True))
                for row in (50 + 5 * plant.rows(POOL)).round(4).tolist()
            ]
        else:
            training = Batch.of(lifetimes(self._rng, (50, 5), 30))
            pool = lifetimes(self._rng, (POOL, 5), 30).round(3).clip(0.001).tolist()
        self.model = fit(kind, training)[0]
        self._pool = [json.dumps(values, separators=(",", ":")).encode() for values in pool]

    def take(self, count):
        """The next messages, each as its value, key and partition."""
        for pick in self._rng.integers(POOL, size=count).tolist():
            row, stream = divmod(self.sent, self.streams)
            if not stream:
                self._head = b'{"time":"%s","values":' % iso_time(EPOCH + row).encode()
            self.sent += 1
            yield self._head + self._pool[pick] + b"}", b"line-%d" % stream, stream % PARTITIONS


class Bench:
    def __init__(self, broker, folder, load):
        self.broker, self.folder, self.load = broker, folder, load
        self.topic = broker.create_topic(partitions=PARTITIONS, configs=TOPIC)
        self.source = {"model": f"{load.kind}.json"}
        self.peak_megabytes = None
        """Of the last daemon that was timed."""
        load.model.save(folder / self.source["model"])

    def fill(self, count):
        """Through librdkafka, which is several times as fast as kafka-python."""
        failures = []
        producer = Producer(
            {"bootstrap.servers": self.broker.address, **PRODUCER},
            on_delivery=lambda error, _: failures.append(error),
        )
        for start in range(0, count, QUEUED):
            for value, key, partition in self.load.take(min(QUEUED, count - start)):
                producer.produce(self.topic, value, key, partition)
            producer.flush()
        assert not failures, failures[0]

    def give_each_stream_a_model(self):
        (self.folder / "each").mkdir()
        for stream in range(self.load.streams):
            (self.folder / "each" / f"line-{stream}.json").symlink_to(self.folder / self.source["model"])
        self.source = {"models": "each"}

    def daemon(self):
        """A daemon with the default settings, in a new group."""
        chart = {"name": "plant", "topic": self.topic, **self.source}
        settings = settings_for(self.broker.address, chart)
        self.kafka = settings["kafka"]
        return Daemon(write_settings(self.folder / "spcmon.toml", settings))

    def wait_committed(self, daemon):
        def done():
            return sum(self.broker.committed(self.kafka["group_id"]).values()) == self.load.sent

        daemon.wait(done, "the last checkpoint", timeout=1800)


@contextlib.contextmanager
def workplace():
    """A broker with Java's optimising compiler, and a folder."""
    with tempfile.TemporaryDirectory() as folder, running_broker(java_flags=["-Xmx1g"]) as broker:
        yield broker, Path(folder)


def cpu_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def megabytes(pid, which="VmRSS"):
    """Resident now, or with "VmHWM" at the most."""
    return int(re.search(rf"{which}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) * 1024 / 1e6
