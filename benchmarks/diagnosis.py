"""The sensors that a page names when some are biased in public data: `python -m benchmarks.diagnosis`."""

import argparse
import zlib
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

import spcmon
from benchmarks.markdown import table
from benchmarks.plants import CALM_BEFORE, STEP, Case
from tests.support.needs import DATA

LASTS, TRIALS = 30, 24
"""The rows of a bias, and the places tried in each case."""
MOST_TRAINING_ROWS = 8000
MEASURES = {
    "Named first, %": ("first", "pages"),
    "Named alone, %": ("alone", "pages"),
    "Size within 25%, %": ("sized", "pages"),
    "Both of two named, %": ("both", "double_pages"),
}


def prepared(case):
    """A model, each sensor's deviation in training, and stretches of normal rows from the test log."""
    training = case.read("train", spcmon.Inputs.sensors(discover=True)).take(slice(-MOST_TRAINING_ROWS, None))
    model = spcmon.fit("pca", training)[0]
    log, training = case.read("test", model.inputs), training.select(model.inputs.columns)
    spread = [np.nanstd(x) if len(np.unique(x[np.isfinite(x)])) > 20 else np.nan for x in training.values.T]
    log = log.by_stream()[0]
    length = min(CALM_BEFORE + LASTS, np.bincount(log.stream).max() // 3)
    normal = np.r_[0, np.cumsum(case.normal(log))]
    starts = np.flatnonzero(
        (normal[length:] - normal[:-length] == length)
        & (log.stream[length - 1 :] == log.stream[: 1 - length])
    )
    chosen = np.unique(starts[np.linspace(0, len(starts) - 1, TRIALS).astype(int)]) if len(starts) else []
    return model, np.array(spread), [log.take(slice(start, start + length)) for start in chosen]


def first_page(model, rows, biases):
    """The first page after the biases begin, or None."""
    values = rows.values.copy()
    values[-LASTS:] += biases
    events = spcmon.Engine("plant", model).process(replace(rows, values=values)).events
    return next((event for event in events if event.is_page and event.row >= rows.row[-LASTS]), None)


def measure(name, model, spread, stretches):
    counts, rng = Counter(), np.random.default_rng(zlib.crc32(name.encode()))
    for rows in stretches:
        usable = np.flatnonzero(np.isfinite(spread) & (np.isfinite(rows.values).mean(axis=0) > 0.9))
        if len(usable) < 2 or first_page(model, rows, 0.0):  # then a page might not be the bias's
            continue
        chosen = rng.choice(usable, 2, replace=False)
        recent = np.nanstd(rows.values[:-LASTS, chosen], axis=0)
        biases = np.zeros((2, len(spread)))
        biases[[0, 1], chosen] = rng.choice([-STEP, STEP], 2) * np.maximum(spread[chosen], recent)
        sensors, bias = [rows.columns[column] for column in chosen], biases[0, chosen[0]]
        if page := first_page(model, rows, biases[0]):
            named = {part.sensor: part for part in page.contributors}
            part = named.get(sensors[0])
            error = part.reading - part.expected if part and None not in (part.reading, part.expected) else 0
            counts.update(
                pages=1,
                first=int(list(named)[:1] == sensors[:1]),
                alone=int(list(named) == sensors[:1]),
                sized=int(abs(error / bias - 1) <= 0.25),
            )
        if page := first_page(model, rows, biases.sum(axis=0)):
            counts.update(
                double_pages=1, both=int({part.sensor for part in page.contributors} >= set(sensors))
            )
    return counts


def print_table(totals):
    totals = {f"`{name}`": counts for name, counts in totals.items() if counts["pages"]}
    totals["All"] = sum(totals.values(), Counter())
    rows = [
        [
            name,
            str(counts["pages"]),
            *(f"{100 * counts[a] / max(counts[b], 1):.0f}" for a, b in MEASURES.values()),
        ]
        for name, counts in totals.items()
    ]
    table(["Set", "Pages", *MEASURES], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", help="folders of plants/; by default, all")
    totals = defaultdict(Counter)
    for name in parser.parse_args().sets or "*":
        for path in sorted((DATA / "plants").glob(f"{name}/*.labels.csv")):
            case = Case(path)
            totals[path.parent.name].update(measure(case.name, *prepared(case)))
    if not totals:
        parser.error(f"{DATA / 'plants'} lacks the data: see docs/reference/data.md")
    print_table(totals)


if __name__ == "__main__":
    main()
