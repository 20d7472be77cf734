"""What the fit of a percentile chart has to show."""

import numpy as np

from ...base import Scores
from ...findings import Doubt, Findings
from ..control_limits import ControlLimits
from ..fitting.fit import Evidence
from .facts import facts_of
from .figures import figures
from .notes import notes, run_lengths
from .tables import spell, tables
from .warnings import warnings

__all__ = ["describe", "spell"]


def describe(chart: ControlLimits, evidence: Evidence, scores: Scores, centre: float) -> Findings:
    """`scores` are those of the subgroups that were learnt from."""
    training = evidence.training
    signals = np.flatnonzero(training.screening.kept)[
        ((scores.values < scores.lower) | (scores.values > scores.upper)).any(axis=1)
    ]
    facts = facts_of(chart, evidence, signals.tolist())
    concerns = list(warnings(chart, evidence, facts))
    return Findings(
        notes=list(notes(chart, evidence, facts)),
        warnings=[concern for concern in concerns if isinstance(concern, str)],
        doubts=[concern for concern in concerns if isinstance(concern, Doubt)],
        evidence=list(run_lengths(chart, facts["run_length"])),
        tables=list(tables(chart, training, facts)),
        figures=figures(chart, training, scores, centre),
        facts=facts,
        left_out=np.flatnonzero(
            np.isin(training.subgroups.of_data, np.flatnonzero(~training.screening.kept))
        ).tolist(),
    )
