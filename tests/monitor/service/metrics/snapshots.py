"""Registries of made-up snapshots, and reading a scrape back with Prometheus's own Python parser."""

import subprocess
import urllib.error
import urllib.request
from dataclasses import dataclass, replace

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from spcmon.monitor.charts.base import Unscored
from spcmon.monitor.engine import Escalation, Outcome, Snapshot
from spcmon.monitor.engine.events import Contributor
from spcmon.monitor.ingest.messages import Reason
from spcmon.monitor.service.engine_registry import EngineRegistry
from spcmon.monitor.service.health import ChartInfo, DaemonHealth, Uncommitted
from tests.support.needs import program

NOW = 1_800_000_000.0
VALVE = (Contributor("flow", 0.75, "low", 3.1, 4.25), Contributor("temp", 0.25, "high"))


def snapshot(streams, chart="reactor", statistics=("t2", "spe"), **changes):
    """Streams in control. A list among the changes becomes an array."""
    n, k = len(streams), len(statistics)
    counts = ("unscored_run", "late", "repeated", "alarms", "refits", "refit_failures")
    counts += ("escalations", "alarm_escalations", "acceptances")
    numbers = ("last_alarm", "last_escalation", "last_alarm_seen", "last_escalation_seen", "drift")
    calm = Snapshot(
        chart=chart,
        kind="pca",
        statistics=statistics,
        streams=list(streams),
        values=np.full((n, k), 1.5),
        lower=np.full((n, k), np.nan),
        upper=np.full((n, k), 9.0),
        signals=np.zeros((n, k), int),
        observations=np.full(n, 10),
        unscored=np.zeros((n, len(Unscored)), int),
        alarm=np.zeros(n, bool),
        last_observation=np.full(n, 1e9),
        last_seen=np.full(n, NOW),
        of_sensors=True,
        contributors={},
        drifted={},
        recent_escalations={},
        sensor_faults=[],
        learning=np.zeros(n, bool),
        drifting=np.zeros(n, bool),
        off=np.zeros(n, bool),
        off_since=np.full(n, np.nan),
        learnt=np.ones(n),
        **{name: np.full(n, np.nan) for name in numbers},
        **{name: np.zeros(n, int) for name in counts},
    )
    arrays = {key: np.array(v) for key, v in changes.items() if isinstance(getattr(calm, key), np.ndarray)}
    return replace(calm, **{**changes, **arrays})


@dataclass(eq=False)
class Still:
    """An engine that never changes."""

    still: Snapshot

    def snapshot(self):
        return self.still

    @property
    def name(self):
        return self.still.chart

    def trace(self, stream):
        return None


def registry_of(*snapshots, health=None, **options):
    registry = EngineRegistry(health or DaemonHealth(clock=lambda: NOW), **options)
    for one in snapshots:
        registry.add(Still(one))
    return registry


def eventful_registry(now=NOW):
    """Every metric has a sample: r1 is in alarm and in trouble, and r2 is learning."""
    unscored = np.zeros((2, len(Unscored)), int)
    unscored[0, Unscored.TOO_FEW_VALUES], unscored[1, Unscored.LEARNING] = 4, 10
    unscored[0, Unscored.OFF] = 2
    streams = snapshot(
        ["r1", "r2"],
        values=[[12.5, 0.25], [np.nan, np.nan]],
        upper=[[9.0, 3.0], [np.nan, np.nan]],
        signals=[[3, 1], [0, 0]],
        unscored=unscored,
        unscored_run=[4, 0],
        off_since=[1e9, np.nan],
        late=[2, 0],
        repeated=[1, 0],
        alarm=[True, False],
        alarms=[2, 0],
        last_alarm=[999_999_990.5, np.nan],
        last_alarm_seen=[now - 5, np.nan],
        last_seen=[now - 1, now - 1000],
        contributors={0: VALVE},
        explained_by={0: ("flow", "temp")},
        sensor_faults=[(0, "level", "frozen")],
        learning=[False, True],
        learnt=[1.0, 0.25],
        refits=[6, 0],
        refit_failures=[1, 0],
        drift=[3.5, np.nan],
        drifting=[True, False],
        drifted={0: VALVE[1:]},
        escalations=[3, 0],
        alarm_escalations=[1, 0],
        recent_escalations={0: (Escalation(3, 999_999_995.0, now - 8, VALVE[:1]),)},
        acceptances=[2, 0],
    )
    health = DaemonHealth(clock=lambda: now, monotonic=lambda: 0.0)
    health.ready = health.broker_reachable = True
    health.set_charts([ChartInfo("reactor", "pca", True, "abc123", "plant")])
    health.lag = {("plant", 0): 17}
    health.uncommitted["plant", 0] = Uncommitted(7, -2.5)
    health.stuck_seconds = {"spcmon.events": 4.0}
    health.set_unknown_tags("reactor", ("FT-101",))
    health.reloaded("reactor.json: damaged")
    metrics = health.metrics
    metrics.partitions.set(2)
    metrics.held.set(30)
    metrics.count("reactor", Outcome.SCORED, 6)
    metrics.reject("reactor", Reason.NOT_JSON, 2)
    metrics.scattered.labels("reactor").inc(3)
    metrics.batch_seconds.observe(0.003)
    metrics.checkpoint_seconds.inc(0.5)
    metrics.offset_reset("plant", 40)
    for counter in (
        metrics.checkpoints,
        metrics.rebalances,
        metrics.checkpoint_failures,
        metrics.restore_failures,
    ):
        counter.inc()
    return registry_of(streams, health=health)


class Scrape:
    def __init__(self, body):
        self.body = body
        self.samples = [s for family in text_string_to_metric_families(body.decode()) for s in family.samples]
        self.values = {(s.name, tuple(sorted(s.labels.items()))): s.value for s in self.samples}
        assert len(self.values) == len(self.samples), "a series is there twice"

    def find(self, name, **labels):
        return [s for s in self.samples if s.name == f"spcmon_{name}" and labels.items() <= s.labels.items()]

    def value(self, name, **labels):
        (sample,) = self.find(name, **labels)
        return sample.value

    def lint(self):
        done = subprocess.run([program("promtool"), "check", "metrics"], input=self.body, capture_output=True)
        assert (done.returncode, done.stdout + done.stderr) == (0, b"")


def get(address, path, **options):
    """The response, whatever its status, with its content as `.body`."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        response = opener.open(urllib.request.Request(f"http://{address}{path}", **options), timeout=60)
    except urllib.error.HTTPError as error:
        response = error
    with response:
        response.body = response.read()
    return response
