"""A simulated plant on a topic, and daemons that watch it."""

import contextlib
import functools
import json
import os
import subprocess

import numpy as np

from spcmon.monitor.charts.model import Model, fit
from spcmon.monitor.core.batch import Batch
from spcmon.monitor.engine import Engine
from spcmon.monitor.ingest.messages import encode
from tests.support.cli import SPCMON, spcmon
from tests.support.daemon import Daemon, ForkedDaemon, settings_for, write_settings
from tests.support.kafka import wait_for
from tests.support.plants import Plant

PLANT = Plant(seed=1, sensors=6)
# Lags, smoothing and runs: with these, a stream that lost its state gives other events.
OPTIONS = {"lags": 1, "smoothing": 0.4, "raise_after": 2, "clear_after": 3}
EPOCH = 1_770_000_000


@functools.cache
def fitted(alpha=0.01):
    """As the daemon has it: read from its file."""
    plant = Plant(seed=1, sensors=6)
    model, _ = fit("pca", plant.batch(plant.rows(600)), {**OPTIONS, "alpha": alpha})
    return Model.from_json(model.to_json())


def readings(streams, rows, *, seed=0, faults=True):
    """`rows` of each stream, interleaved, a second apart. Each stream has a fault in every 40 rows."""
    plant = Plant(seed=1, sensors=6)
    plant.rng = np.random.default_rng(seed)
    values = np.stack([plant.rows(rows) for _ in streams], axis=1)
    if faults:
        values[(np.arange(rows)[:, None] + 3 * np.arange(len(streams))) % 40 >= 32, 2] += 8
    times = EPOCH + np.repeat(np.arange(rows), len(streams))
    return plant.batch(values.reshape(-1, 6).round(4), streams=list(streams) * rows, time=times)


def stuck_high(stream, rows=10, start=1000):
    """Rows that raise an alarm and leave it raised."""
    values = np.tile([0, 0, 40.0, 0, 0, 0], (rows, 1)) + np.random.default_rng(0).normal(size=(rows, 6))
    return PLANT.batch(values, streams=stream, time=EPOCH + start + np.arange(rows))


def messages(batch, partition=None):
    pairs = encode(batch, fitted().chart.inputs)
    return [(key, value, partition) for key, value in pairs]


def by_stream(events):
    """Each stream's events in their order; streams have no order among them."""
    return sorted(events, key=lambda event: (event["chart"], event["stream"]))


def replayed(*batches, models=None, name="plant"):
    """The events of one uninterrupted pass."""
    result = Engine(name, models or fitted()).process(Batch.concat(batches))
    return by_stream(event.to_dict() for event in result.events)


class Rig(contextlib.ExitStack):
    """Change `settings` or `chart` before `start`, or call `write` afterwards."""

    daemon_type = Daemon

    def __init__(self, broker, folder):
        super().__init__()
        self.broker, self.folder = broker, folder
        fitted().save(folder / "plant.json")
        self.settings = settings_for(broker.address)
        self.kafka = self.settings["kafka"]
        self.topic = f"{self.kafka['group_id']}.plant"
        self.chart = {"name": "plant", "topic": self.topic, "model": "plant.json"}
        self.settings["chart"].append(self.chart)
        self.config = folder / "spcmon.toml"
        self._ends = {}

    def create_topic(self, partitions=1, **options):
        self.broker.create_topic(self.topic, partitions, **options)

    def write(self):
        return write_settings(self.config, self.settings)

    def start(self, *, ready=True, **options):
        if not self.config.exists():
            self.write()
        daemon = self.enter_context(self.daemon_type(self.config, **options))
        return daemon.wait_ready() if ready else daemon

    def send(self, what, partition=None, **options):
        """A batch, or a list of (key, value) or (key, value, partition)."""
        pairs = messages(what, partition) if isinstance(what, Batch) else what
        sent = self.broker.send(self.topic, pairs, **options)
        self._ends |= {(at.topic, at.partition): at.offset + 1 for at in sent}
        return sent

    def wait_committed(self, daemon):
        """Until the group's offsets are past all that `send` has sent."""

        def done():
            offsets = self.broker.committed(self.kafka["group_id"])
            return all(offsets.get(partition, 0) >= end for partition, end in self._ends.items())

        daemon.wait(done, "the offsets to be committed")

    def read(self, which):
        """One of spcmon's topics, once no transaction is open on it."""
        topic = self.kafka[f"{which}_topic"]
        wait_for(lambda: self.broker.stable(topic), f"the transactions on {topic} to end")
        return self.broker.read(topic)

    def events(self):
        return by_stream(json.loads(record.value) for record in self.read("events"))

    def rejected(self):
        """Each record's headers, with its key and value."""
        return [
            {
                **{name: text.decode() for name, text in record.headers},
                "key": record.key,
                "value": record.value,
            }
            for record in self.read("rejected")
        ]

    def state(self):
        """The streams' records on the state topic, as compaction would leave them, by decoded key."""
        latest = {tuple(json.loads(record.key)): record.value for record in self.read("state")}
        return {key: value for key, value in latest.items() if value is not None and key[4]}


class FileRig(Rig):
    """The same plant, written to a file of JSON Lines."""

    daemon_type = ForkedDaemon

    def __init__(self, folder):
        contextlib.ExitStack.__init__(self)
        self.folder, self.config, self.log = folder, folder / "spcmon.toml", folder / "live.jsonl"
        fitted().save(folder / "plant.json")
        self.chart = {"name": "plant", "file": self.log.name, "model": "plant.json"}
        outputs = {"events": "alarms.jsonl", "rejected": "rejected.jsonl"}
        self.settings = {"files": outputs, "http": {"listen": "127.0.0.1:0"}, "chart": [self.chart]}

    def create_topic(self, partitions=1):
        self.log.touch()

    def send(self, what):
        with self.log.open("ab") as file:
            file.writelines(
                as_line(*message[:2]) for message in (messages(what) if isinstance(what, Batch) else what)
            )

    def events(self):
        return by_stream(json_lines(self.folder / "alarms.jsonl"))

    def rejected(self):
        return json_lines(self.folder / "rejected.jsonl")


def as_line(key, value):
    """A message as a line of a file, in which a field names the stream."""
    return value.replace(b"{", b'{"stream":"%s",' % key, 1) + b"\n"


def json_lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def write_log(path, batch):
    header = ",".join(["time", *batch.columns])
    np.savetxt(path, np.column_stack([batch.time, batch.values]), "%.12g", ",", header=header, comments="")


def fitted_by(environment, path):
    """Have an earlier release write the model file, as it cannot read a later one's."""
    write_log(training := path.with_suffix(".csv"), readings("a", 600, seed=1, faults=False))
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in {**OPTIONS, "alpha": 0.01}.items()]
    command = [*SPCMON, "fit", "pca", training, "--time-column", "time", *flags, "-o", path]
    subprocess.run(command, env=os.environ | environment, check=True, capture_output=True)
    return Model.load(path)


def check_a_log_from_end_to_end(rig, halfway=lambda daemon: None):
    """Through `fit`, `send` and `run`, with a restart in the middle, against `replay`."""
    model, training, log = (rig.folder / name for name in ("plant.json", "normal.csv", "log.csv"))
    write_log(training, readings("a", 600, seed=1, faults=False))
    write_log(log, readings("a", 150))
    spcmon("fit", "pca", training, "--time-column", "time", "--lags", 1, "-o", model)
    daemon = rig.start()
    spcmon("send", model, log, "--config", rig.config, "--rows", ":75")
    daemon.wait_total("observations_total", 75)
    halfway(daemon)
    daemon.stop()
    spcmon("send", model, log, "--config", rig.config, "--rows", "75:")
    daemon = rig.start()
    daemon.wait_total("observations_total", 150)
    daemon.stop()
    spcmon("replay", model, log, "--events", rig.folder / "events.jsonl")
    expected = [json.loads(line) for line in (rig.folder / "events.jsonl").read_text().splitlines()]
    assert rig.events() == expected != []
