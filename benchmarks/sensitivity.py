"""Whether steps page as the sensitivity from `fit` says: `python -m benchmarks.sensitivity [SET ...]`."""

import sys

import numpy as np

import spcmon
from benchmarks.markdown import table
from benchmarks.plants import Case
from tests.support.charts.steps import LEAD_ROWS, STEP_ROWS, pages_for_steps
from tests.support.needs import DATA
from tests.support.plants import Plant

FACTORS = (1.5, 1, 1 / 3)
ONSETS, SENSORS, CASES = 40, 5, 2
"""So many sensors are tried at each of so many places, in the first few cases of a set."""
SETS = ["asd", "cranfield", "gas-turbine", "gecco", "heating", "hydraulic", "ims", "smd", "wind"]
SIMULATED = [(8, 0.5, 3000), (8, 0.95, 3000), (8, 0.5, 200), (80, 0.5, 1000)]
"""Sensors, autocorrelation and training rows."""


def trials(training, later, normal):
    model, findings = spcmon.fit_and_check("pca", training)
    sensitivity, span = findings.facts["sensitivity"], LEAD_ROWS + STEP_ROWS
    usable = normal & (np.diff(later.stream, prepend=later.stream[0]) == 0)
    possible = np.flatnonzero(np.convolve(usable, np.ones(span), "valid") == span) + LEAD_ROWS
    onsets = np.random.default_rng(0).permutation(possible)[:ONSETS]
    return pages_for_steps(model, sensitivity, later, onsets, FACTORS, SENSORS)


def simulated(sensors, phi, rows, seed):
    plant = Plant(seed, sensors, phi)
    return trials(plant.batch(plant.rows(rows)), plant.batch(plant.rows(10_000)), np.ones(10_000, bool))


def real(case):
    training, later = (case.read(part, spcmon.Inputs.sensors(discover=True)) for part in ("train", "test"))
    later = later.by_stream()[0]
    return trials(training, later, case.normal(later))


def row(name, cases):
    *paged, in_alarm = np.concatenate(cases).T
    shares = [*paged, in_alarm, paged[0][~in_alarm]]
    return [name, len(in_alarm), *(f"{100 * flags.mean():.0f}" if len(flags) else "" for flags in shares)]


def rows(sets):
    for sensors, phi, length in SIMULATED:
        name = f"{sensors} simulated sensors, autocorrelation {phi}, {length:,} rows"
        yield row(name, [simulated(sensors, phi, length, seed) for seed in range(CASES)])
    for name in sets:
        cases = sorted((DATA / "plants" / name).glob("*.labels.csv"))[:CASES]
        yield row(f"`{name}`", [real(Case(path)) for path in cases])


if __name__ == "__main__":
    header = ["Plant", "Trials", "Paged at 1.5 times, %", "At the stated step, %", "At a third, %"]
    header += ["Begun in alarm, %", "Of the others, paged at 1.5 times, %"]
    table(header, rows(sys.argv[1:] or SETS))
