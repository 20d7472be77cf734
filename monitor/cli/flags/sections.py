"""The sections of a command's help. An option that is in none of them is listed first."""

from collections.abc import Iterator
from typing import Any

from typer.core import TyperCommand

SECTIONS = {
    "Choosing rows and streams": "--rows --since --until --key --each-stream",
    "Learning while replaying": "--learn --set --export",
    "Kafka": "--bootstrap-servers --schema-registry --partition",
    "Alarms and refits": (
        "--raise-after --clear-after --alarm-rule --clear-on-evidence --mode-settle --off-settle --window"
    ),
    "Life tests": "--max-failures --max-time --removals --inspect-every --resolution --exclude",
    "Capability": "--lsl --usl --target",
    "Method": (
        "--classic --alpha --limit --run-length --limits --guarantee --smoothing --reference --sigma "
        "--laney --moving-range "
        "--variance --components --lags --detrend --weighted-spe --per-sensor --estimator --lot-variation "
        "--min-shape --resamples --threshold --calibration --dependence --screen --robust --check --seed "
        "--details"
    ),
    "Reading the file": (
        "--time-column --time-zone --date-order --time-format --row-order --rename --missing "
        "--separator --decimal --encoding --header-line --sheet"
    ),
    "Reading long tables and messages": (
        "--tag-column --value-column --layout --interval --hold --lateness --good-quality"
    ),
    "Reading lifetimes": (
        "--subgroup-column --censored-column --censored-value --last-ok-column --entry-column "
        "--count-column "
        "--life-between --as-of"
    ),
}


class SectionedCommand(TyperCommand):
    def sections(self, context: Any) -> Iterator[tuple[str, list[tuple[str, str]]]]:
        """Each section's title, with the name and the meaning of each of its parameters."""
        parameters = self.get_params(context)
        arguments = [parameter for parameter in parameters if parameter.param_type_name == "argument"]
        options = {parameter.opts[0]: parameter for parameter in parameters if parameter not in arguments}
        grouped = {
            title: [options.pop(flag) for flag in flags.split() if flag in options]
            for title, flags in SECTIONS.items()
        }
        for title, members in {"Arguments": arguments, "Options": list(options.values()), **grouped}.items():
            if records := [record for member in members if (record := member.get_help_record(context))]:
                yield title, records

    def format_options(self, ctx: Any, formatter: Any) -> None:
        for title, records in self.sections(ctx):
            with formatter.section(title):
                formatter.write_dl(records)
