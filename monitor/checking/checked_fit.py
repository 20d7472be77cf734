"""Fit a chart, check it, and give the verdict."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..charts.findings import Findings, Verdict
from ..charts.model import Model, fit
from ..charts.options import FitOptions
from ..core.batch import Batch
from ..core.labels import Labels
from ..core.progress import Progress, silent
from .forward import check_forward

NEXT_STEP = "Replay a later log with `spcmon replay`, and give known faults with `--labels`."


def fit_and_check(
    kind: str,
    data: Batch,
    options: FitOptions | Mapping[str, Any] | None = None,
    *,
    layout: Mapping[str, Any] | None = None,
    labels: Labels | None = None,
    progress: Progress = silent,
) -> tuple[Model, Findings]:
    """As `fit`, with the same model, and with `Findings.verdict`. The checks take a second fit."""
    model, findings = fit(kind, data, options, layout=layout, labels=labels, progress=progress)
    if model.inputs.of_sensors:
        findings = check_forward(model, findings, data, labels, progress)
    return model, replace(findings, verdict=Verdict.weighing(findings.doubts, findings.evidence, NEXT_STEP))
