"""Fit a chart, check it, and give the verdict."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..charts.findings import Findings, Verdict
from ..charts.model import Model, fit
from ..charts.options import FitOptions
from ..core.batch import Batch
from ..core.errors import InputError
from ..core.labels import Labels
from ..core.progress import Progress, silent
from ..core.text import counted
from .forward import check_forward, not_checked, wandering_sensors
from .held_out import hold_out
from .sensitivity import check_sensitivity
from .training_signals import check_training_signals
from .trajectory import check_trajectory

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
    assert findings.learnt_from is not None
    learnt = findings.learnt_from
    if model.inputs.of_sensors:
        # The checks run the chart as it was fitted, and never refit it.
        options = model.options.model_copy(update={"refit_every": None, "window": None})
        fixed = replace(model, options=options, recent=None)
        findings = findings.joined(check_trajectory(learnt)).joined(_state_left_out(findings, len(data)))
        held_out = None
        try:
            held_out = hold_out(fixed, learnt, progress)
        except InputError as error:
            findings = findings.joined(not_checked(str(error)))
        else:
            findings = check_forward(held_out, findings, learnt)
        wanders = bool(wandering_sensors(findings))
        findings = findings.joined(check_sensitivity(fixed, learnt, held_out, progress, wanders=wanders))
    elif not findings.evidence:  # or else the chart has checked its training samples itself
        findings = findings.joined(check_training_signals(model, learnt))
    return model, replace(findings, verdict=Verdict.weighing(findings.doubts, findings.evidence, NEXT_STEP))


def _state_left_out(findings: Findings, rows: int) -> Findings:
    """The checks never see the periods that the fit left out, so the verdict must say that there were any."""
    if not (periods := findings.facts.get("left_out", {}).get("periods")):
        return Findings()
    share = sum(period["rows"] for period in periods) / rows
    evidence = f"Left out as not normal: {counted(len(periods), 'period')}, with {share:.1%} of the rows."
    return Findings(evidence=[evidence])
