"""`spcmon replay`: score logs as the daemon would have, and say when and why they alarm."""

import sys
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from ..charts.model import Model, fit_options
from ..charts.options import SensorOptions, parsed
from ..charts.registry import KINDS
from ..core.errors import InputError
from ..core.files import STANDARD_STREAM, check_outputs
from ..core.text import counted
from ..engine import Engine, Models, SelfStart, open_models
from ..engine.model_folder import ModelFolder, NoFileName
from ..ingest import ReadOptions
from ..replay import Summary, formatting, replay
from . import terminal
from .flags.from_models import with_flags
from .flags.streams import LogKeyFlag

_MODEL = "A model file, or a folder of STREAM.json files. With --learn, a kind of chart will do: pca."
_LEARN = "Let each stream learn its own chart from its first N observations, with MODEL's kind and options."


@with_flags(reading=ReadOptions)
def command(
    reading: ReadOptions,
    model: Annotated[Path, typer.Argument(metavar="MODEL", help=_MODEL)],
    logs: Annotated[
        list[Path], typer.Argument(metavar="LOG...", help="Logs, in order; - is standard input.")
    ],
    scores: Annotated[Path | None, typer.Option(help="Write a line of CSV for each observation.")] = None,
    events: Annotated[
        Path | None, typer.Option(help="Write the alarm events as JSON Lines; - is standard output.")
    ] = None,
    report: Annotated[Path | None, typer.Option(help="Write an HTML report.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")] = False,
    chart: Annotated[
        str | None, typer.Option(metavar="NAME", help="The chart's name. Default: MODEL's stem.")
    ] = None,
    key: LogKeyFlag = None,
    learn: Annotated[int | None, typer.Option(metavar="N", help=_LEARN)] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="A fit option for --learn. May be repeated."),
    ] = None,
    export: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save the model that each stream learnt.")
    ] = None,
    labels: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Known faults, against which to judge the alarms.")
    ] = None,
) -> None:
    models, template = _models(model, learn, changes or [])
    models, reading = with_off_columns(models, reading)
    in_use = [*logs, *filter(None, [labels]), *(model.glob("*.json*") if model.is_dir() else [model])]
    check_outputs([scores, events, report], inputs=in_use)
    if export:
        _check_export(models, template)
    folder = export and ModelFolder(export)
    engine = Engine(_text(chart or (model.resolve().name if model.is_dir() else model.stem)), models)
    page = None
    if report:
        from ..report import ReplayReport

        page = ReplayReport(engine.name, models, model_of=engine.model_of)
    with terminal.progress_bar() as progress:
        summary = replay(
            engine,
            logs,
            reading,
            stream=key and _text(key),
            remembered=template.layout if template and not models.by_stream else None,
            labels=labels,
            scores=scores,
            events=events,
            on_result=page.add if page else None,
            progress=progress,
        )
        if page and report:
            progress("writing the report", 0, 1)
            source, notes = _text(", ".join(map(str, logs))), list(map(_text, summary.log.describe()))
            warnings = [
                *map(_text, summary.warnings),
                *formatting.past_faults(summary),
                *formatting.drift(summary),
            ]
            page.write(
                report,
                source=source,
                notes=notes,
                warnings=warnings,
                snapshot=summary.snapshot,
                labels=summary.labels,
            )
    written = [str(path) for path in (scores, events, report) if path and path != STANDARD_STREAM]
    if folder:
        written.append(f"{counted(_export(folder, engine, summary, logs), 'model')} to {export}")
    # Standard output that takes a file's place holds nothing else.
    with redirect_stdout(sys.stderr if STANDARD_STREAM in (scores, events, report) else sys.stdout):
        _print(summary, written, as_json)


def _text(argument: str) -> str:
    """An argument may hold bytes that are no text."""
    return argument.encode(errors="surrogateescape").decode(errors="replace")


def _models(path: Path, learn: int | None, changes: list[str]) -> tuple[Models, Model | None]:
    """The chart's models, and the one that stands for MODEL's options and layout."""
    if changes and learn is None:
        raise InputError("--set needs --learn: a fitted model's options are fixed")
    if str(path) in KINDS and not path.is_file() and not any(path.glob("*.json*")):
        if learn is None:
            raise InputError(f"{path}: is a kind of chart, and no file. Give --learn N, or fit a model first")
        return Models(SelfStart(str(path), fit_options(str(path), _options(changes)), learn)), None
    models = open_models(path)
    template = models.files[0]
    if learn is None:
        return models, template
    options, changed = template.options.model_dump(), _options(changes)
    if parsed(bool, changed.get("classic")) not in (None, options.get("classic")):
        raise InputError(
            f"--set classic changes only defaults, and {path} states every option. "
            f"Give {template.kind} in place of the model"
        )
    if "false_alarms" in changed:  # which takes the place of the model's alpha
        options.pop("alpha")
    if size := template.chart.inputs.subgroup_size:
        options["subgroup_size"] = size
    start = SelfStart(template.kind, fit_options(template.kind, options | changed), learn)
    return Models(start, models.by_stream), template


def with_off_columns(models: Models, reading: ReadOptions) -> tuple[Models, ReadOptions]:
    """An ignored column is still read if it tells when the machine is off."""
    if isinstance(start := models.default, SelfStart) and isinstance(start.options, SensorOptions):
        models = replace(
            models, default=replace(start, options=start.options.not_watching(reading.leaves_out))
        )
    for source in (models.default, *models.by_stream.values()):
        if source and isinstance(source.options, SensorOptions):
            reading = reading.also_reading(source.options.off_only)
    return models, reading


def _options(changes: list[str]) -> dict[str, Any]:
    options = {}
    for change in changes:
        name, equals, value = change.partition("=")
        if not equals:
            raise InputError(f"--set {change}: must be NAME=VALUE, such as alpha=0.001 or classic=true")
        options[name.strip().lstrip("-").replace("-", "_")] = value.strip()
    return options


def _check_export(models: Models, template: Model | None) -> None:
    sources = [template, *models.by_stream.values()]
    starts_itself = models.default is not None and models.default.fitted is None
    if not starts_itself and not any(m and m.options.refit_every for m in sources):
        raise InputError("--export has nothing to save without --learn, or a model that refits")


def _export(folder: ModelFolder, engine: Engine, summary: Summary, logs: list[Path]) -> int:
    learnt = {
        stream: model
        for stream in summary.snapshot.streams
        if (model := engine.model_of(stream)) and model is not engine.models.of(stream)
    }
    folder.path.mkdir(exist_ok=True)
    check_outputs([folder.file_of(stream) for stream in learnt if stream in folder], inputs=logs)
    layout, saved = summary.log.remembered(), 0
    for stream, model in learnt.items():
        try:
            folder.save(stream, replace(model, layout=layout).to_json())
            saved += 1
        except NoFileName as error:
            summary.warnings.append(f"{error}, so its model is not saved")
    return saved


def _print(summary: Summary, written: list[str], as_json: bool) -> None:
    for line in summary.log.describe():
        (terminal.note if as_json else terminal.say)(line)
    if as_json:
        terminal.print_json(summary.to_dict())
    else:
        terminal.say()
        for line in formatting.sentences(summary):
            terminal.say(line)
        for table in formatting.tables(summary):
            terminal.print_table(table, formatting.TABLE_ROWS)
        if written:
            terminal.say(f"\nWrote {', '.join(written)}")
    for warning in (*summary.warnings, *summary.notices):
        terminal.warn(warning)
