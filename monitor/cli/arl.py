"""`spcmon arl`: how long a percentile chart runs before it signals, in control and after a shift."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import typer
from pydantic import Field

from spcmon.estimators.lifetime import FAMILIES, Distribution
from spcmon.thresholds.run_length import LONGEST_RUN

from ..charts.findings import Table
from ..charts.model import Model
from ..charts.percentile import PercentileChart, PercentileOptions
from ..charts.percentile.findings import spell
from ..charts.percentile.options import FamilyName
from ..charts.percentile.study import BATCHES, RunLength, Study, study_chart, study_design
from ..core.errors import InputError
from ..core.progress import Progress
from . import terminal
from .flags.from_models import flag_name, with_flags

# The flags that mean something beside a model file, which fixes all the others.
WITH_A_MODEL = {"seed", "resamples", "subgroup_size"}


class Design(PercentileOptions):
    """The options of a fit that bear on the first signal, and the Phase I that the fit is given."""

    family: FamilyName | None = Field(None, description="Design: the family of the lifetimes, but not auto.")
    parameters: str | None = Field(
        None, title="NAME=X,NAME=X", description="Design: its in-control parameters, as in shape=2.5,rate=1."
    )
    subgroups: int = Field(20, ge=1, le=10_000, title="K", description="Design: subgroups in Phase I.")
    charts: int = Field(
        1000, ge=BATCHES, le=1_000_000, description="Design: how many Phase I samples to draw."
    )
    subgroup_size: int | None = Field(
        None, ge=2, le=1000, title="M", description="Units in a subgroup. By default the model's, or 5."
    )
    resamples: int | None = Field(
        None,
        ge=100,
        le=10_000_000,
        description="Simulated subgroups: for each row, or each chart of a design.",
    )
    # Without a description, a field has no flag.
    raise_after: int = 1
    clear_after: int = 1
    refit_every: None = None
    window: None = None
    exclude: tuple[str, ...] = ()
    screen: bool = False
    lot_variation: Literal["off"] = "off"
    clear_on_evidence: bool = False


@with_flags(design=Design)
def command(
    design: Design,
    model: Annotated[
        Path | None, typer.Argument(help="A percentile chart. Leave it out for a design.")
    ] = None,
    shift: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=X,NAME=X", help="Out-of-control parameters, one or more. May be repeated."
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Estimate the run lengths of a percentile chart, or of a design with Phase I redrawn for each chart."""
    with terminal.progress_bar() as progress:
        study, facts = (
            _of_model(model, design, shift or [], progress)
            if model
            else _of_design(design, shift or [], progress)
        )
    nominal = 1 / study.alpha
    rows = [_row(found, nominal if model is None else None) for found in study.run_lengths]
    lower, upper = (float(limit) if np.isfinite(limit) else None for limit in study.limits)
    result = {
        **facts,
        "nominal_arl": nominal,
        "limits": {"lower": lower, "upper": upper},
        "in_control": rows[0],
        "shifts": rows[1:],
    }
    if as_json:
        terminal.print_json(result)
    else:
        _print(result)
    if study.failed_charts:
        terminal.warn(f"{study.failed_charts:,} Phase I samples gave no chart, and are not in the figures")
    if study.failed_fits:
        terminal.warn(f"{study.failed_fits:,} simulated fits did not converge, and count at their best point")
    if max(row["arl"] for row in rows) > LONGEST_RUN / 1e5:
        terminal.warn("a run length in the tens of millions is beyond the simulation: read it as never")


def _of_model(
    path: Path, design: Design, shifts: list[str], progress: Progress
) -> tuple[Study, dict[str, Any]]:
    if extra := sorted(design.model_fields_set - WITH_A_MODEL):
        flags = ", ".join(map(flag_name, extra))
        raise InputError(
            f"{flags}: only for a design. Leave out the model file, or fit it with these options"
        )
    model = Model.load(path)
    if not isinstance(chart := model.chart, PercentileChart):
        raise InputError(f"{path}: run lengths are for percentile charts, and this is a {model.kind} chart")
    size = design.subgroup_size or chart.size
    shifted = [_distribution("--shift", text, chart.family, chart.fitted) for text in shifts]
    study = study_chart(
        chart, shifted, size=size, resamples=design.resamples, seed=design.seed, progress=progress
    )
    return study, {"family": chart.family, "subgroup_size": size}


def _of_design(design: Design, shifts: list[str], progress: Progress) -> tuple[Study, dict[str, Any]]:
    if design.family is None or design.family not in FAMILIES or design.parameters is None:
        raise InputError(
            "give a model file, or a design: --family and --parameters, as in "
            "--family gpd --parameters shape=2.5,rate=1 --subgroups 20 --subgroup-size 5"
        )
    truth = _distribution("--parameters", design.parameters, design.family, {})
    in_control = _assignments("--parameters", design.parameters)
    shifted = [_distribution("--shift", text, design.family, in_control) for text in shifts]
    size = len(design.removals) + sum(design.removals) or design.subgroup_size or 5
    design = design.model_copy(update={"subgroup_size": size})
    from ..service.workers.pool import spare_cores  # its logging is slow to import

    with spare_cores() as pool:
        [study] = study_design(
            truth, design.subgroups, design, shifted, charts=design.charts, progress=progress, executor=pool
        )
    return study, {
        **design.model_dump(include={"family", "subgroups", "subgroup_size", "charts"}),
        "failed_charts": study.failed_charts,
        "failed_fits": study.failed_fits,
    }


def _assignments(flag: str, text: str) -> dict[str, float]:
    pairs = [part.partition("=") for part in text.split(",")]
    try:
        found = {name.strip(): float(value) for name, _, value in pairs}
    except ValueError:
        raise InputError(f"{flag} {text}: expected NAME=NUMBER, with a comma between two") from None
    if len(found) < len(pairs):
        raise InputError(f"{flag} {text}: a parameter is given twice")
    return found


def _distribution(flag: str, text: str, family: str, otherwise: Mapping[str, float]) -> Distribution:
    parameters = {**otherwise, **_assignments(flag, text)}
    try:
        return Distribution.of(family, **parameters)
    except ValueError as error:
        raise InputError(f"{flag} {text}: {error}") from error


def _row(found: RunLength, nominal: float | None) -> dict[str, Any]:
    """With a nominal run length, the row also says how the charts of a design differ."""
    row = {
        "parameters": {name: float(f"{value:.12g}") for name, value in found.truth.parameters.items()},
        "arl": found.arl,
        "sdrl": found.sdrl,
        "standard_error": found.standard_error,
    }
    if nominal is not None:
        row.update(
            zip(("p10", "median", "p90"), np.quantile(found.by_chart, [0.1, 0.5, 0.9]).tolist(), strict=True)
        )
        row["share_reaching_nominal"] = float(np.mean(found.by_chart >= nominal))
    return row


def _print(result: Mapping[str, Any]) -> None:
    in_design, in_control = "charts" in result, result["in_control"]
    limits = " and ".join(f"{side} {at:.5g}" for side, at in result["limits"].items() if at is not None)
    what = (
        f"{result['charts']:,} charts, each fitted to {result['subgroups']:,}" if in_design else "A chart of"
    )
    terminal.say(f"{what} {result['family']} subgroups of {result['subgroup_size']}.")
    terminal.say(f"{'Mean limits' if in_design else 'Limits'}: {limits}.")
    columns = {"arl": "ARL", "sdrl": "SDRL", "standard_error": "SE"}
    if in_design:
        columns |= {"p10": "10% of charts below", "p90": "10% above"}
    rows = [
        [
            "shifted" if place else "in control",
            spell(row["parameters"]),
            *(float(f"{row[c]:.4g}") for c in columns),
        ]
        for place, row in enumerate([in_control, *result["shifts"]])
    ]
    note = f"The nominal in-control ARL is {result['nominal_arl']:,.4g}. " + (
        f"{in_control['share_reaching_nominal']:.0%} of the charts reach it."
        if in_design
        else "These figures take the fitted parameters for the true ones."
    )
    header = ("process", "parameters", *columns.values())
    terminal.print_table(Table("Subgroups up to the first signal", header, rows, note), most=len(rows))
