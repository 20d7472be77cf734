"""The second chart, which the forward check and the trials of sensitivity share."""

import numpy as np

from spcmon import fit, fit_and_check
from spcmon.monitor.checking import held_out, sensitivity
from spcmon.monitor.core.progress import silent
from tests.support.plants import Plant


def test_of_a_long_history_it_learns_a_sample_with_every_stream_and_mode(monkeypatch):
    for name, value in {"MAX_CELLS": 0, "MIN_SAMPLED_ROWS": 1000, "STRETCH_ROWS": 100}.items():
        monkeypatch.setattr(held_out, name, value)
    plant, rows = Plant(0, sensors=4), np.arange(6000)
    values = plant.rows(6000) + np.outer(rows >= 3000, [20, 0, 0, 0])
    modes = np.where((rows >= 700) & (rows < 800), "rare", "usual")
    data = plant.batch(values, streams=np.where(rows < 3000, "a", "b").tolist(), mode=modes)
    model, findings = fit("pca", data, {"mode_column": "grade"})
    second = held_out.hold_out(model, findings.learnt_from, silent)
    assert set(second.data.row.tolist()) == set(rows[rows % 3000 >= 2000].tolist())
    assert second.model.chart.rows["rare"] >= 100
    assert 900 <= second.model.chart.rows["usual"] <= 1300
    assert second.model.chart.charts["usual"].stream_levels.streams == ("a", "b")


def test_half_of_the_trials_are_in_rows_that_their_chart_has_not_met(monkeypatch):
    onsets, search = [], sensitivity.StepSearch
    monkeypatch.setattr(sensitivity, "StepSearch", lambda *given: onsets.extend(given[0]) or search(*given))
    plant = Plant(0, sensors=4)
    model, _ = fit_and_check("pca", plant.batch(plant.rows(1500)))
    starts = [onset.rows.row[0] for onset in onsets if onset.model.chart is not model.chart]
    assert (len(onsets), len(starts)) == (10, 5)
    assert min(starts) > 1000
