"""`spcmon show`: what a model holds."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from ...charts.findings import Table
from ...charts.model import Model, fit_options
from ...charts.modes import ModalChart, normal_ranges
from ...charts.options import off_rule
from ...charts.sensors.chart import SensorChart
from ...core.text import counted, listing, title
from ...engine import open_models
from ...ingest.request import RememberedLog
from .. import terminal

_MODEL = "A model file, or a folder of STREAM.json files."


def command(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help=_MODEL)],
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Say what a model holds: its sensors, limits, options and warnings, and how it reads a log."""
    models = open_models(model)
    if models.by_stream and as_json:
        terminal.print_json({"streams": {name: _facts(each) for name, each in models.by_stream.items()}})
    elif as_json:
        terminal.print_json(_facts(models.files[0]))
    elif models.by_stream:
        terminal.say(f"{model}: {counted(len(models.by_stream), 'model')} of the kind {models.kind}.")
        header = ("stream", "version", "observations", "columns", *models.statistics, "warnings")
        rows = [_row(name, each, models.statistics) for name, each in models.by_stream.items()]
        note = "Under each statistic stands its limit. Show one stream's file for the rest."
        terminal.print_table(Table("Models", header, rows, note), len(rows))
    else:
        _print(model, _facts(models.files[0]))


def _row(stream: str, model: Model, statistics: tuple[str, ...]) -> tuple[str | float | None, ...]:
    limits = [model.chart.limits.get(name) for name in statistics]
    sides = [(each.lower if each.upper is None else each.upper) if each else None for each in limits]
    return stream, model.version, model.observations, len(model.inputs.types), *sides, len(model.warnings)


def _facts(model: Model) -> dict[str, Any]:
    chart, rule, layout = model.chart, off_rule(model.options), RememberedLog.of(model.layout)
    by_mode = chart.charts if isinstance(chart, ModalChart) else {"": chart}
    of_sensors = {mode: each for mode, each in by_mode.items() if isinstance(each, SensorChart)}
    options = model.options.model_dump(mode="json")
    defaults = fit_options(model.kind, {}).model_dump(mode="json")
    return {
        "kind": model.kind,
        "version": model.version,
        "observations": model.observations,
        "digest": model.digest,
        "sensors": list(chart.inputs.columns),
        "off_columns": list(rule.columns) if rule else [],
        "normal_ranges": {name: asdict(limits) for name, limits in normal_ranges(chart).items()},
        "limits": {name: asdict(limits) for name, limits in chart.limits.items()},
        "parameters": dict(chart.parameters),
        "modes": dict(chart.rows) if isinstance(chart, ModalChart) else {},
        "stream_offsets": [
            {"stream": stream, "mode": mode, "offsets": offsets}
            for mode, each in of_sensors.items()
            for stream, offsets in (each.stream_levels.by_stream() if each.stream_levels else {}).items()
        ],
        "accepted_normals": sum(len(each.accepted) for each in of_sensors.values()),
        "options": options,
        "options_changed": {name: value for name, value in options.items() if value != defaults.get(name)},
        "time_columns": list(layout.time),
        "reading": layout.options.model_dump(mode="json", exclude_defaults=True),
        "warnings": list(model.warnings),
    }


def _print(path: Path, facts: dict[str, Any]) -> None:
    fitted = counted(facts["observations"], "observation")
    terminal.say(f"{path}: {title(facts['kind'])} chart, fitted to {fitted}. Version {facts['version']}.")
    for line in _sentences(facts):
        terminal.say(line)
    ranges = [(name, *facts["normal_ranges"].get(name, _NO_RANGE).values()) for name in facts["sensors"]]
    limits = [(name, *each.values()) for name, each in facts["limits"].items()]
    note = "Nearly all training readings lay between low and high."
    tables = [
        Table("Sensors", ("sensor", "low", "median", "high"), ranges, note),
        Table("Limits", ("statistic", "lower", "centre", "upper"), limits),
    ]
    for table in tables:
        if table.rows:
            terminal.print_table(table, len(table.rows))
    if facts["warnings"]:
        terminal.say("\nWarnings of its fit")
    for warning in facts["warnings"]:
        terminal.say(f"  {warning}")


_NO_RANGE = dict.fromkeys(("lower", "center", "upper"))


def _sentences(facts: dict[str, Any]) -> Iterator[str]:
    numbers = {name: value for name, value in facts["parameters"].items() if name != "modes"}
    yield f"Parameters: {_pairs(numbers) or 'none'}."
    yield f"Options that differ from today's defaults: {_pairs(facts['options_changed']) or 'none'}."
    if reading := _pairs({"time": facts["time_columns"], **facts["reading"]}):
        yield f"Its log was read with: {reading}."
    if modes := facts["modes"]:
        each = listing((f"{mode} ({counted(rows, 'row')})" for mode, rows in modes.items()), len(modes))
        yield f"Modes: {each}. The parameters and limits are those of the commonest."
    if streams := dict.fromkeys(entry["stream"] for entry in facts["stream_offsets"]):
        yield f"It keeps the level of {counted(len(streams), 'stream')}: {listing(streams)}."
    if accepted := facts["accepted_normals"]:
        yield f"It has {counted(accepted, 'accepted normal')}."


def _pairs(values: dict[str, Any]) -> str:
    return ", ".join(f"{name}={_spelt(value)}" for name, value in values.items() if value not in (None, []))


def _spelt(value: object) -> str:
    if isinstance(value, dict):
        return f"({_pairs(value)})"
    if isinstance(value, list):
        return ",".join(map(_spelt, value))
    return f"{value:.5g}" if isinstance(value, float) else str(value)
