"""What `spcmon fit` prints of one chart."""

from collections.abc import Sequence
from pathlib import Path

from ..charts.findings import Findings, Table
from ..charts.model import Model
from . import terminal


def print_fit(
    model: Model, findings: Findings, reading: Sequence[str], output: Path, *, details: bool
) -> None:
    """The verdict comes first. `reading` says how the log was read."""
    if findings.verdict:
        terminal.print_verdict(findings.verdict)
        terminal.say()
    for line in [*reading, "", *findings.statements]:
        terminal.say(line)
    for table in findings.tables:
        if details or table.in_terminal:
            terminal.print_table(table, most=len(table.rows) if details else terminal.TABLE_ROWS)
    rows = [(name, limit.lower, limit.center, limit.upper) for name, limit in model.chart.limits.items()]
    rule = " ".join(model.options.counting_rules().values())
    terminal.print_table(Table("Limits", ("statistic", "lower", "centre", "upper"), rows, rule))
    terminal.say("" if details else "\nFor more, give --report FILE or --details.")
    terminal.say(f"Wrote {output}")
