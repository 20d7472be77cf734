"""`spcmon fit KIND`: read a log, learn a chart, write the model file, and say what was found."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from ..charts.model import fit
from ..charts.options import FitOptions
from ..charts.registry import chart_type
from ..checking import fit_and_check
from ..checking.each_stream import StreamFitter
from ..core.batch import Batch
from ..core.errors import InputError
from ..core.files import check_folder, check_outputs
from ..core.text import listing, quoted
from ..ingest import ReadOptions, read_labels, write_labels
from ..ingest.logs.log import open_training_log
from . import terminal
from .fit_text import print_fit
from .flags.from_models import Command, with_flags


def command_for(kind: str) -> Command:
    """The command of one kind of chart, with that kind's options as flags."""
    options_type = chart_type(kind).options_type
    inputs = options_type.model_construct().inputs
    inapplicable = [
        *ReadOptions.inapplicable(inputs),
        *([] if inputs.of_sensors else ["check", "labels_output"]),
    ]

    @with_flags(inapplicable, options=options_type, reading=ReadOptions)
    def command(
        options: FitOptions,
        reading: ReadOptions,
        data: Annotated[
            list[Path], typer.Argument(metavar="LOG...", help="In-control logs; - is standard input.")
        ],
        output: Annotated[
            Path, typer.Option("-o", "--output", metavar="FILE", help="The model file, or folder, to write.")
        ],
        as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
        details: Annotated[
            bool, typer.Option("--details", help="Also print the tables of thresholds and the like.")
        ] = False,
        report: Annotated[
            Path | None, typer.Option(metavar="FILE", help="Write an HTML report of the fit.")
        ] = None,
        labels: Annotated[
            Path | None, typer.Option(metavar="FILE", help="Known faults and other periods to leave out.")
        ] = None,
        labels_output: Annotated[
            Path | None,
            typer.Option(
                "--write-labels",
                metavar="FILE",
                help="Save the periods that were left out, to edit and give back with --labels.",
            ),
        ] = None,
        each_stream: Annotated[
            bool,
            typer.Option("--each-stream", help="Fit a model to each stream. -o and --report name folders."),
        ] = False,
        key: Annotated[
            str | None,
            typer.Option("--key", "--stream", metavar="STREAM", help="Fit only the stream of this name."),
        ] = None,
        check: Annotated[
            bool,
            typer.Option(
                help="Give a verdict, from a second fit and trials of faults. Default: on.",
                show_default=False,
            ),
        ] = True,
    ) -> None:
        for folder in filter(None, [output, report] if each_stream else []):
            check_folder(folder)
        files = [labels_output] if each_stream else [output, report, labels_output]
        check_outputs(files, inputs=[*data, *filter(None, [labels])])
        source = ", ".join(str(path) for path in data)
        with terminal.progress_bar() as progress:
            unnamed = None if reading.stream_column else key  # with a column, the key only chooses
            log, options = open_training_log(data, options, reading, progress, unnamed)
            known = read_labels(labels, log) if labels else None
            batch = log.read() if key is None else _only_stream(log.read(), key)
        if each_stream:
            from .models.each_stream import fit_fleet

            fitter = StreamFitter(kind, options, log.remembered(), known, check)
            fit_fleet(
                fitter,
                batch,
                log,
                source,
                output=output,
                reports=report,
                labels=labels_output,
                as_json=as_json,
            )
            return
        with terminal.progress_bar() as progress:
            try:
                model, findings = (fit_and_check if check else fit)(
                    kind, batch, options, layout=log.remembered(), labels=known, progress=progress
                )
            except InputError as error:
                raise InputError("\n".join([f"{source}: {error}", *log.describe(), *log.warnings])) from error
        model.save(output)
        if labels_output and findings.labels:
            write_labels(labels_output, findings.labels)
        if report:
            from ..report import write_fit_report

            write_fit_report(
                report, model, findings, source=source, data=batch, reading=[*log.describe(), *log.warnings]
            )
        warnings = [*log.warnings, *findings.warnings]
        if not findings.verdict:
            warnings += [doubt.reason for doubt in findings.doubts]
        if as_json:
            for line in [*([f"{findings.verdict}\n"] if findings.verdict else []), *log.describe()]:
                terminal.note(line)
            terminal.print_json(
                {
                    "kind": kind,
                    "verdict": findings.verdict and findings.verdict.to_dict(),
                    "parameters": dict(model.chart.parameters),
                    "limits": {name: asdict(limits) for name, limits in model.chart.limits.items()},
                    "warnings": warnings,
                    **findings.facts,
                    "options": model.options.model_dump(mode="json"),
                    "input": log.facts(),
                }
            )
        else:
            print_fit(model, findings, log.describe(), output, details=details)
        for warning in warnings:
            terminal.warn(warning)

    return command


def _only_stream(data: Batch, stream: str) -> Batch:
    grouped = data.by_stream()[0]
    if stream not in grouped.keys:
        raise InputError(f"the rows have no stream {quoted(stream)}. They have {listing(grouped.keys, 12)}")
    return grouped.take(grouped.stream == grouped.keys.index(stream)).by_stream()[0]
