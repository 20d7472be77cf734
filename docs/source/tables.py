"""The tables of metrics and of settings.

Names, types, labels, help texts and defaults come from the code. The last column is written on the page,
and is kept, as is the prose around the tables.
"""

import json
import re
from collections.abc import Callable, Iterable, Sequence

from pydantic import BaseModel

from spcmon.monitor.ingest.messages import Fields
from spcmon.monitor.service.metrics.scrape import FAMILIES
from spcmon.monitor.service.settings import file

from .markdown import table

SETTINGS: dict[str, type[BaseModel]] = {
    "[kafka]": file.KafkaSettings,
    "[schema_registry]": file.SchemaRegistrySettings,
    "[files]": file.FileSettings,
    "[[chart]]": file.ChartSettings,
    "[chart.fit]": file.FitSettings,
    "[chart.fields]": Fields,
    "[limits]": file.LimitSettings,
    "[http]": file.HttpSettings,
    "[log]": file.LogSettings,
}
Written = dict[str, list[str]]
"""The cells of each row that the page has now, by the row's name."""


def _rewritten(page: str, heading: str, rows: Callable[[Written], Iterable[Sequence[str]]]) -> str:
    """The page with new rows in the first table under a heading."""
    found = re.compile(r"(?:^\|.*\n)+", re.MULTILINE).search(page, page.index(f"\n## {heading}\n"))
    assert found, f"no table under {heading}"
    header, _, *old = [[cell.strip() for cell in line.split("|")[1:-1]] for line in found[0].splitlines()]
    new = table(header, rows({cells[0].strip("`"): cells for cells in old}))
    return f"{page[: found.start()]}{new}\n{page[found.end() :]}"


def _metric_rows(written: Written, *, of_streams: bool) -> Iterable[Sequence[str]]:
    for family in FAMILIES:
        if ("stream" in family.labels) == of_streams:
            labels = ", ".join(f"`{label}`" for label in family.labels[2 if of_streams else 0 :])
            yield f"`{family.name}`", family.type, labels, family.help, written.get(family.name, [""])[-1]


def with_metrics(page: str) -> str:
    page = _rewritten(page, "Streams", lambda written: _metric_rows(written, of_streams=True))
    return _rewritten(page, "The daemon", lambda written: _metric_rows(written, of_streams=False))


def _setting_rows(written: Written, model: type[BaseModel]) -> Iterable[Sequence[str]]:
    fields = model.model_fields
    for key in dict.fromkeys([*(key for key in written if key in fields), *fields]):
        _, default, meaning = written.get(key, ["", "", ""])
        value = fields[key].default
        if fields[key].is_required():
            default = "required"
        elif isinstance(value, str | int | float) and value != "":
            default = f"`{json.dumps(value)}`"
        elif default.startswith("`") or default == "required":
            default = ""
        yield f"`{key}`", default, meaning


def with_settings(page: str) -> str:
    for heading, model in SETTINGS.items():
        page = _rewritten(page, f"`{heading}`", lambda written, model=model: _setting_rows(written, model))
    return page
