"""What each part of the alarm rule earns on the public plants: `python -m benchmarks.alarm_rule`.

Each case is fitted and scored once. Only the rule is then run again, with one part switched off at a time.
"""

import argparse
import zlib
from collections import Counter, defaultdict
from dataclasses import replace
from unittest import mock

import numpy as np

import spcmon
from benchmarks.markdown import table
from benchmarks.plants import Case, cells, figures, mean
from spcmon.monitor.alarms import change, learning, memory, moments, state_machine
from spcmon.monitor.alarms.baseline import NO_BOUND, RELATION, SCATTER
from spcmon.monitor.alarms.settings import AlarmSettings
from spcmon.monitor.charts.base import BY_DESIGN
from spcmon.monitor.charts.sensors.fitting import baseline as fitting
from tests.support.needs import DATA

FAULTS = {
    "Step": np.full(100, 6.0),
    "Relation": np.full(200, 8.0),
    "Ramp": np.linspace(0, 8, 400),
    "Noise": np.random.default_rng(0).normal(0, 2, 200),
    "Spike": np.r_[np.full(3, 15.0), np.zeros(7)],
}
"""What is added to one sensor, in its standard deviations; for a relation, in those of its error."""
CALM_BEFORE, APART = 300, 800
MEASURES = {
    "False pages per 10,000 rows": ("false_pages", "normal", 10_000),
    "Normal time in alarm, %": ("normal_in_alarm", "normal", 100),
    "Labelled faults paged, %": ("faults_paged", "faults", 100),
    "Fault time in alarm, %": ("faulty_in_alarm", "faulty", 100),
    "Pages a fault": ("fault_pages", "faults_paged", 1),
    **{f"{kind}, %": (f"{kind} paged", kind, 100) for kind in FAULTS},
}
USUAL = AlarmSettings()
VARIANTS = {
    "The whole rule": (USUAL, None),
    "No relations": (USUAL, np.s_[:, RELATION]),
    "No scatter": (USUAL, np.s_[:, SCATTER]),
    "No scale of 2 rows": (USUAL, np.s_[0]),
    "No scale of 8 rows": (USUAL, np.s_[1]),
    "No scale of 32 rows": (USUAL, np.s_[2]),
    "No evidence": (replace(USUAL, evidence_limit=1e9), None),
    "No peaks from training": (replace(USUAL, peak_multiple=0.0), None),
    "No recent noise": (replace(USUAL, noise_multiple=0.0), None),
    "No faster learning in alarm": (replace(USUAL, held_speed=1.0), None),
    "No quiet after an escalation": (replace(USUAL, escalated_rows=USUAL.same_page_rows), None),
    "No lower limits for quiet relations": (replace(USUAL, quiet_share=1.0), None),
    "No following": (replace(USUAL, follow_rows=1e9), None),
    "A budget of 1 in 100,000 rows": (AlarmSettings.for_budget(1e-5), None),
    "A budget of 1 in 1,000,000 rows": (AlarmSettings.for_budget(1e-6), None),
}
"""The settings, and the floors that are put out of reach."""


def as_watched(model, log):
    """The log with the readings that the engine gives the rule, and each row's ratio to the limits."""
    with mock.patch.object(change, "watch", wraps=change.watch) as watch:
        scored = spcmon.Engine("plant", model).process(log).observations
    readings = np.full(log.values.shape, np.nan)
    readings[~np.isin(scored.unscored, BY_DESIGN)] = watch.call_args.args[2]
    return replace(log, values=readings), np.fmax.reduce(scored.values / scored.upper, axis=1)


def with_faults(log, normal, baseline, rng):
    """A copy of the log with the kinds of fault in turn in its normal running, and the rows of each."""
    values, injected, onset = log.values.copy(), [], CALM_BEFORE
    levels = (log.values[:, baseline.columns] - baseline.mean) / baseline.scale
    analogue = np.array([len(np.unique(column[:2000])) > 20 for column in levels.T])
    turn = rng.integers(len(FAULTS))
    while onset + max(map(len, FAULTS.values())) <= len(log):
        kind, added = list(FAULTS.items())[turn % len(FAULTS)]
        around = slice(onset - CALM_BEFORE, onset + len(added))
        if not normal[around].all() or np.ptp(log.stream[around]):
            onset += 50
            continue
        before, turn = np.nan_to_num(levels[around][:CALM_BEFORE]), turn + 1
        usable, unit = analogue & (np.isfinite(levels[around]).mean(axis=0) > 0.9), before.std(axis=0).clip(1)
        if kind == "Relation":
            errors = before @ baseline.precision / baseline.precision.diagonal()
            unit = np.maximum(errors.std(axis=0), baseline.relation_weight).clip(0.1)
            usable &= unit < 1 / 3
        if usable.any():
            j, rows = rng.choice(np.flatnonzero(usable)), slice(onset, around.stop)
            values[rows, baseline.columns[j]] += rng.choice([-1, 1]) * unit[j] * baseline.scale[j] * added
            injected.append((kind, rows))
        onset += APART if usable.any() else 50
    return replace(log, values=values), injected


def alarms_and_pages(baseline, log, ratio):
    counts, never = np.bincount(log.stream), np.zeros(len(log), bool)
    initial = memory.initial_state(baseline) | state_machine.initial_state()
    state = {name: np.repeat(array[None], len(counts), axis=0) for name, array in initial.items()}
    found = change.watch([baseline], counts, log.values, ratio, never, state)
    decided = state_machine.decide(
        [baseline.settings],
        counts,
        ratio,
        found.news_rows,
        found.stepped,
        found.holds,
        found.judged,
        never,
        state,
    )
    return decided.active, decided.raised | decided.escalated


def baselines(readings, ratio, _settings, covariates):
    """One for each variant, from the arguments with which the fit learnt its own."""
    readings, habits = readings[~np.isnan(readings).all(axis=1)], None
    learnt = {}
    for name, (settings, switched_off) in VARIANTS.items():
        if settings not in learnt:
            baseline, switch_steps = moments.baseline_of_moments(readings, settings, covariates, ())
            habits = habits or learning.habits_of(baseline, readings)
            learnt[settings] = learning.with_limits(baseline, switch_steps, habits, ratio)
        floors = learnt[settings].floors.copy()
        if switched_off is not None:
            floors[switched_off] = NO_BOUND
        yield name, replace(learnt[settings], floors=floors)


def measure(case):
    """The counts of one case under each variant."""
    with mock.patch.object(fitting, "learn_baseline", wraps=learning.learn_baseline) as learn:
        model, _ = spcmon.fit("pca", case.read("train", spcmon.Inputs.sensors(discover=True)))
    columns = model.chart.lagged.columns
    log = case.read("test", model.inputs).select(columns)
    normal, read = case.normal(log), ~np.isnan(log.values).all(axis=1)
    faults = case.faults()
    faulty = np.zeros(len(log), bool)
    for rows in faults:
        faulty[rows] = read[rows]
    rng = np.random.default_rng(zlib.crc32(case.name.encode()))
    changed, injected = with_faults(log, normal, model.chart.baseline, rng)
    plain, with_injected = as_watched(model, log), as_watched(model, changed)
    for name, baseline in baselines(*learn.call_args.args, **learn.call_args.kwargs):
        alarm, page = alarms_and_pages(baseline, *plain)
        extra = alarms_and_pages(baseline, *with_injected)[1] & ~page
        counts = Counter(kind for kind, _ in injected)
        counts.update(f"{kind} paged" for kind, rows in injected if extra[rows].any())
        counts.update(
            normal=normal.sum(), normal_in_alarm=alarm[normal].sum(), false_pages=page[normal].sum()
        )
        counts.update(
            faulty=faulty.sum(), faulty_in_alarm=alarm[faulty].sum(), fault_pages=page[faulty].sum()
        )
        counts.update(faults=len(faults), faults_paged=sum(page[rows].any() for rows in faults))
        yield name, counts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", help="folders of plants/; by default, all")
    plants, totals = DATA / "plants", defaultdict(lambda: defaultdict(Counter))
    for name in parser.parse_args().sets or "*":
        for path in sorted(plants.glob(f"{name}/*.labels.csv")):
            for variant, counts in measure(Case(path)):
                totals[path.parent.name][variant].update(counts)
    if not totals:
        parser.error(f"{plants} lacks the data: see docs/reference/data.md")
    by_set = figures(totals, next(iter(VARIANTS)), MEASURES)
    table(["Set", *MEASURES], [[f"`{name}`", *cells(row)] for name, row in zip(totals, by_set, strict=True)])
    rows = [[name, *cells(mean(figures(totals, name, MEASURES)))] for name in VARIANTS]
    table(["Mean of the sets", *MEASURES], rows)


if __name__ == "__main__":
    main()
