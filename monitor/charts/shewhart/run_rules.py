"""Run rules as statistics. Each is the count of a run, so an event names the rule by its statistic."""

import numpy as np

from spcmon._arrays import BoolArray, FloatArray
from spcmon.estimators.quality.run_rules import RULES, count_runs, false_alarm_rate, initial_runs

from ...core.text import rounded
from ..base import Limits
from ..findings import Answer, Doubt, Findings, Table
from ..segments import Segments, State
from .options import StandardOptions, rule_lengths

SIMULATED = (2000, 300)
"""Series in control, and the points of each, from which the rules' false-alarm rate is found."""
TOO_FREQUENT = 0.03


def rule_limits(options: StandardOptions) -> dict[str, Limits]:
    return {
        RULES[rule].name: Limits(None, 0.0, length - 1.0)
        for rule, length in rule_lengths(options.rules).items()
    }


def initial_state(options: StandardOptions, columns: int) -> State:
    return {"runs": initial_runs(columns)} if options.rule_statistics else {}


def rule_counts(options: StandardOptions, scores: FloatArray, segments: Segments, state: State) -> FloatArray:
    """The chosen rules' counts in standard scores: (rows, columns, rules)."""
    if not (lengths := rule_lengths(options.rules)):
        return np.empty((*scores.shape, 0))
    state["runs"] = np.array(state["runs"], order="C")
    return count_runs(segments.counts, scores, state["runs"])[..., [rule - 2 for rule in lengths]]


def rule_findings(options: StandardOptions, scores: FloatArray, outside: BoolArray, noun: str) -> Findings:
    """What the chosen rules cost. `scores` are simulated in control, and `outside` marks those of rule 1."""
    lengths = rule_lengths(options.rules)
    rate = false_alarm_rate(scores, outside, lengths)
    rows = [("1", "a point beyond the limits")]
    rows += [(str(rule), f"{length} {RULES[rule].meaning}") for rule, length in lengths.items()]
    how_often = f"one false alarm in {rounded(1 / rate)} {noun}" if rate else "hardly any false alarm"
    doubt = Doubt(
        Answer.NOT_YET,
        f"On data like this, the run rules give {how_often}.",
        "Choose fewer `--rules`. They suit values that are symmetric and take many levels.",
    )
    return Findings(
        tables=[Table("Run rules", ("rule", "signals on"), rows, in_terminal=True)],
        evidence=[f"Together, and with an exact centre and sigma, the run rules give {how_often}."],
        facts={"rules": {"lengths": {str(rule): n for rule, n in lengths.items()}, "false_alarm_rate": rate}},
        doubts=[doubt] * (rate > TOO_FREQUENT),
    )
