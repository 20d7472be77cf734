"""Sudden changes, escalations, commands and drift in the summary."""

from dataclasses import replace

import numpy as np

import spcmon
from spcmon.monitor.replay import formatting
from spcmon.monitor.replay.alarms import AlarmTracker
from tests.monitor.engine.harness import numbered
from tests.monitor.replay.plant import NAMES, readings, write_log


def fitted(**options):
    return spcmon.fit(
        "pca", spcmon.Batch.of(readings(1500, np.random.default_rng(0)), columns=NAMES), options
    )[0]


def test_the_summary_tells_a_sudden_change_its_escalation_and_a_drift(tmp_path):
    values = readings(400)
    values[100:, 1] += 30
    values[250:, 2] -= 30
    summary = spcmon.replay(fitted(), write_log(tmp_path / "log.csv", values))
    text = " ".join(formatting.sentences(summary))
    assert "Alarms: 1, with 1 escalation." in text
    (alarm,) = summary.alarms
    by_change = replace(summary, alarms=[replace(alarm, raised=alarm.escalations[0])])
    assert "A change was" in " ".join(formatting.sentences(by_change))
    (table,) = formatting.tables(summary)
    assert (table.title, table.rows[0][1:3]) == ("Escalations", (1, "change"))
    assert table.rows[0][3].startswith(
        f"heat low (reads {values[alarm.escalations[0].row, 2]:.4g}, expected "
    )

    drifted = {0: (spcmon.Contributor("level", 1.0, "high"),)}
    state = replace(summary.snapshot, drifting=np.ones(1, bool), drifted=drifted)
    summary = replace(summary, snapshot=state)
    assert "Drifting at the end, which pages nobody: level high." in formatting.sentences(summary)
    assert summary.to_dict()["streams"]["default"]["drifted"][0]["sensor"] == "level"


def test_an_alarm_on_the_very_row_after_an_acceptance_is_another_alarm():
    values = readings(100)
    values[20:, 1] += 12
    values[60:, 2] -= 40
    rows = spcmon.Batch.of(values, columns=NAMES)
    accept = replace(rows.take(slice(1)), accept=np.ones(1, np.int8))
    log = numbered(rows.take(slice(60)), accept, rows.take(slice(60, None)))
    tracker = AlarmTracker()
    tracker.add(spcmon.Engine("c", fitted(classic=True, alpha=1e-6, raise_after=1)).process(log))
    assert [(alarm.raised.row, alarm.observations) for alarm in tracker.kept()] == [(20, 40), (61, 40)]
