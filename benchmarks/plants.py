"""Pages and time in alarm on public plant data with labelled faults: `python -m benchmarks.plants`."""

import argparse
import tempfile
import zlib
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl

import spcmon
from benchmarks.isolation_forest import fit_forest
from benchmarks.markdown import table
from spcmon.monitor.core.label_index import LabelIndex
from spcmon.monitor.replay.labels.counts import LabelCounts
from tests.support import cli
from tests.support.needs import DATA

STEP, LASTS = 6, 100
"""An injected fault: standard deviations, and rows."""
CALM_BEFORE, ABOUT, RETRY = 300, 20, 50
"""The normal rows that it needs before it, how many a case gets, and the rows to the next place tried."""
PATIENCE = 100
"""The normal rows of one alarm after which the operator accepts it."""

DETECTORS = {"default": "Default", "classic": "`--classic`", "forest": "Isolation forest"}
MEASURES = {
    "Injected faults paged, %": ("injected_paged", "injected", 100),
    "Labelled faults paged, %": ("faults_paged", "faults", 100),
    "False pages per 10,000 rows": ("false_pages", "normal", 10_000),
    "Normal time in alarm, %": ("normal_in_alarm", "normal", 100),
    "Fault time in alarm, %": ("faulty_in_alarm", "faulty", 100),
    "False signals, %": ("normal_signals", "normal", 100),
}
WITH_OPERATOR = {
    "Acceptances a chart": ("acceptances", "charts", 1),
    **{name: MEASURES[name] for name in list(MEASURES)[1:5]},
}


@dataclass
class Case:
    labels: Path

    @property
    def name(self):
        return self.labels.name.removesuffix(".labels.csv")

    def file(self, part):
        return self.labels.with_name(f"{self.name}.{part}.csv.gz")

    def table(self, part):
        return pl.read_csv(self.file(part), infer_schema_length=None)

    @cached_property
    def has_streams(self):
        return "stream" in pl.read_csv(self.file("test"), n_rows=1, infer_schema=False).columns

    @property
    def reading(self):
        return spcmon.ReadOptions(stream_column="stream" if self.has_streams else None)

    def normal(self, batch):
        labels = LabelIndex(spcmon.read_labels(self.labels))
        return labels.sort_rows(batch, list(labels.matches(batch)))[0] & ~np.isnan(batch.values).all(axis=1)

    def faults(self):
        """The rows of each labelled fault."""
        labels = pl.read_csv(self.labels).iter_rows()
        return [slice(first, last + 1) for first, last, label in labels if label == "fault"]

    def read(self, part, inputs):
        return spcmon.open_log(self.file(part), inputs, self.reading).read()


def with_injected_faults(case, folder):
    """Write the test log with steps in its normal running, and labels for those. Returns the two paths."""
    training, log = case.table("train"), case.table("test")
    spread = {
        column.name: column.std()
        for column in training
        if column.dtype.is_numeric() and column.n_unique() > 20
    }
    sensors = {name: log[name].cast(pl.Float64).to_numpy(writable=True) for name in spread}
    batch = case.read("test", spcmon.Inputs.sensors(discover=True))
    normal, rng = case.normal(batch), np.random.default_rng(zlib.crc32(case.name.encode()))
    apart, onsets = max(CALM_BEFORE + LASTS, normal.sum() // ABOUT), []
    onset = CALM_BEFORE
    while (end := onset + LASTS) <= len(log):
        first = onset - CALM_BEFORE
        present = [name for name, x in sensors.items() if np.isfinite(x[first:end]).mean() > 0.9]
        if not (present and normal[first:end].all() and batch.stream[first] == batch.stream[end - 1]):
            onset += RETRY
            continue
        name, sign = present[rng.choice(len(present))], rng.choice([-1, 1])
        sensors[name][onset:end] += sign * STEP * max(spread[name], np.nanstd(sensors[name][first:onset]))
        onsets.append(onset)
        onset += apart
    paths = folder / "injected.csv", folder / "injected.labels.csv"
    log.with_columns(**{name: pl.Series(x, nan_to_null=True) for name, x in sensors.items()}).write_csv(
        paths[0]
    )
    paths[1].write_text("first_row,last_row,label\n" + "".join(f"{i},{i + LASTS - 1},step\n" for i in onsets))
    return paths


def counts_of(score):
    """From the `labels` of `replay --json`."""
    counts = Counter({name: score[name] for name in ("faults", "faults_paged", "false_pages")})
    for part in ("normal", "faulty"):
        counts.update({part: score[part]["observations"], f"{part}_in_alarm": score[part]["in_alarm"]})
    return counts + Counter(normal_signals=score["normal"]["signals"])


def with_operator(case, model):
    """Replay with someone who knows the labels, and accepts an alarm after `PATIENCE` normal rows of it."""
    log = case.read("test", model.inputs)
    engine, judge = spcmon.Engine("plant", model), LabelCounts(spcmon.read_labels(case.labels))
    acceptances = 0
    for stream in range(len(log.keys)):
        rows = log.take(log.stream == stream)
        normal = case.normal(rows)
        passed, done, endured = np.r_[0, np.cumsum(normal)], 0, 0
        while done < len(rows):
            stop = min(len(rows), np.searchsorted(passed, passed[done] + PATIENCE - endured))  # the soonest
            result = engine.process(rows.take(slice(done, stop)))
            judge.add(result)
            if len(calm := np.flatnonzero(~result.observations.alarm)):
                done, endured = done + calm[-1] + 1, 0
            done, endured = stop, endured + passed[stop] - passed[done]
            if endured == PATIENCE:
                last = rows.take(slice(stop - 1, stop))
                engine.process(replace(last, values=last.values * np.nan, accept=np.ones(1, np.int8)))
                acceptances, endured = acceptances + 1, 0
    return counts_of(judge.score().to_dict()) + Counter(acceptances=acceptances, charts=1)


def measure(case, wanted):
    """The counts of one case, for each detector that is wanted, and for the operator."""
    found, flags = {}, ["--stream-column", "stream"] * case.has_streams
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        logs = (case.file("test"), case.labels), with_injected_faults(case, folder)
        for detector in (each for each in DETECTORS if each in wanted):
            if detector == "forest":
                forest = fit_forest(case.read("train", spcmon.Inputs.sensors(discover=True)))
                replays = (spcmon.replay(forest, log, case.reading, labels=labels) for log, labels in logs)
                real, injected = (summary.labels.to_dict() for summary in replays)
            else:
                model, classic = folder / f"{detector}.json", ["--classic"] * (detector == "classic")
                cli.spcmon("fit", "pca", case.file("train"), "-o", model, *flags, *classic)
                real, injected = (
                    cli.spcmon("replay", model, log, "--labels", labels, "--json", *flags).json["labels"]
                    for log, labels in logs
                )
            steps = Counter(injected=injected["faults"], injected_paged=injected["faults_paged"])
            found[detector] = counts_of(real) + steps
        if "default" in wanted:
            found["operator"] = with_operator(case, spcmon.Model.load(folder / "default.json"))
    return found


def figures(totals, detector, measures):
    """(sets, measures). NaN where a set has nothing to measure."""
    counts = [own[detector] for own in totals.values()]
    return np.array([[k * n[a] / n[b] if n[b] else np.nan for a, b, k in measures.values()] for n in counts])


def mean(by_set):
    return np.ma.masked_invalid(by_set).mean(axis=0).filled(np.nan)


def cells(values):
    return ["" if np.isnan(value) else f"{value:.1f}" for value in values]


def print_sets(totals, detectors, measures):
    """A row for each set. The figures of several detectors share a cell."""
    each = [figures(totals, detector, measures) for detector in detectors]
    rows = []
    for i, name in enumerate(totals):
        together = zip(*(cells(by_set[i]) for by_set in each), strict=True)
        rows.append([f"`{name}`", *(" / ".join(filter(None, cell)) for cell in together)])
    means = [["Mean", *cells(mean(each[0]))]] if detectors == ["operator"] else []
    print(" / ".join(DETECTORS.get(detector, "With an operator") for detector in detectors), "\n")
    table(["Set", *measures], rows + means)


def print_tables(totals, wanted):
    detectors = [each for each in DETECTORS if each in wanted]
    rows = [[DETECTORS[each], *cells(mean(figures(totals, each, MEASURES)))] for each in detectors]
    table(["Mean of the sets", *MEASURES], rows)
    if "default" in wanted:
        print_sets(totals, ["default"], MEASURES)
        print_sets(totals, ["operator"], WITH_OPERATOR)
    if peers := [each for each in detectors if each != "default"]:
        print_sets(totals, peers, MEASURES)
    counts = {name: own[detectors[0]] for name, own in totals.items()}
    print(
        "Faults, injected and labelled:",
        *(f"{name} {n['injected']}, {n['faults']};" for name, n in counts.items()),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", help="folders of plants/; by default, all")
    parser.add_argument("--only", action="append", choices=DETECTORS, help="a detector; may be repeated")
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    plants, wanted = DATA / "plants", given.only or list(DETECTORS)
    cases = [Case(path) for name in given.sets or "*" for path in sorted(plants.glob(f"{name}/*.labels.csv"))]
    totals = {case.labels.parent.name: {} for case in cases}
    if not cases or not totals.keys() >= set(given.sets):
        parser.error(f"{plants} lacks the data: see docs/reference/data.md")
    with ProcessPoolExecutor(given.jobs) as pool:
        for case, found in zip(cases, pool.map(measure, cases, [wanted] * len(cases)), strict=True):
            for detector, counts in found.items():
                totals[case.labels.parent.name].setdefault(detector, Counter()).update(counts)
    print_tables(totals, wanted)


if __name__ == "__main__":
    main()
