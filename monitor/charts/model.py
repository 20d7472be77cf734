"""A chart with its options and provenance, and the JSON file that holds them."""

import gzip
import hashlib
import json
import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, Self

import msgspec
import numpy as np
from pydantic import ValidationError

from spcmon._packed import refer_to_repeats, restore_repeats
from spcmon._stored import DamagedError, from_stored, to_stored
from spcmon._version import __version__

from ..alarms.acceptance import AcceptedNormal
from ..core.batch import Batch, Inputs
from ..core.errors import InputError, explain_invalid
from ..core.files import atomic_write
from ..core.labels import Labels
from ..core.progress import Progress, silent
from .base import Chart
from .findings import Findings
from .history.cleaning import clean
from .leaving_out import columns_to_learn
from .migrations import MODEL_FORMAT, migrate_chart, migrate_model
from .modes import modal, with_accepted
from .off.rule import joined_names
from .options import FitOptions, off_rule
from .recent import last_rows, rows_from_dict, rows_to_dict
from .registry import chart_type
from .streams.refits import less_training_offsets

__all__ = ["Model", "fit", "fit_options"]

MAX_FILE_BYTES = 512 * 2**20


@dataclass(frozen=True, eq=False)
class Model:
    """What a model file holds."""

    kind: str
    chart: Chart
    options: FitOptions
    digest: str
    """SHA-256 of the training values."""
    observations: int
    """Sensor rows or subgroups in the training data."""
    layout: Mapping[str, Any] = field(default_factory=dict)
    """How the training log was laid out: a dumped `RememberedLog`."""
    warnings: tuple[str, ...] = ()
    recent: Batch | None = None
    """With `refit_every`, the last training rows: each stream's window starts with them."""
    fit_id: str = ""
    """Names the fit by its options and training data. It is stored, so no later release alters it."""

    @cached_property
    def inputs(self) -> Inputs:
        """What the model asks of a log or a message."""
        inputs, rule = self.chart.inputs, off_rule(self.options)
        return inputs.with_sensors(joined_names(inputs.columns, rule.columns)) if rule else inputs

    @cached_property
    def missing(self) -> tuple[float, ...]:
        """The numbers that stood for a missing value in training (`--missing`), and so in any later row."""
        return tuple(float(number) for number in self.layout.get("gap_numbers", ()))

    @cached_property
    def error_codes(self) -> Mapping[str, Sequence[float]]:
        """By sensor, the numbers that the fit took for missing values, and that later rows may hold too."""
        codes = dict(self.layout.get("error_codes", {}))
        return {name: [float(value) for value in values] for name, values in codes.items()}

    @cached_property
    def subgroup_size(self) -> int:
        """How many single values make an observation."""
        return self.chart.inputs.subgroup_size or 1

    @property
    def fitted(self) -> Self:
        """The model that a new stream starts with. A `SelfStart` has none."""
        return self

    @property
    def learns_from(self) -> object:
        """What tells this model from another, as JSON values."""
        return self.fit_id

    def with_accepted(self, normals: Sequence[AcceptedNormal]) -> Self:
        """This model, for which those are normal too."""
        return replace(self, chart=with_accepted(self.chart, normals)) if normals else self

    @cached_property
    def version(self) -> str:
        """A short name for the file's content."""
        return _version_of(self.to_json())

    def to_json(self) -> bytes:
        stored = {
            "format": MODEL_FORMAT,
            "kind": self.kind,
            "written_by": f"spcmon {__version__}",
            "options": self.options.model_dump(mode="json"),
            "training": {"digest": self.digest, "observations": self.observations, "fit_id": self.fit_id},
            "layout": dict(self.layout),
            "warnings": self.warnings,
            "chart": refer_to_repeats(to_stored(self.chart, self.options)),
        }
        if self.recent is not None:
            stored["recent"] = rows_to_dict(self.recent)
        lines = (f" {json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in stored.items())
        return ("{\n" + ",\n".join(lines) + "\n}\n").encode()

    @classmethod
    def from_json(cls, text: bytes, source: str = "model") -> Self:
        """Read a model file's content. `source` names it in errors."""
        try:
            stored = _parsed(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{source}: not a model file, as it is not JSON: {error}") from error
        if not isinstance(stored, dict) or "format" not in stored:
            raise InputError(f'{source}: not a model file, as it has no "format". Make one with `spcmon fit`')
        if stored["format"] not in range(1, MODEL_FORMAT + 1):
            raise InputError(
                f"{source}: model format {stored['format']!r} is unknown to spcmon {__version__}, "
                f"which reads formats up to {MODEL_FORMAT}. Upgrade spcmon, or fit again"
            )
        try:
            restore_repeats(stored["chart"])
            migrate_model(stored)
            options = fit_options(stored["kind"], stored["options"])
            chart = from_stored(_chart_class(stored["kind"], options), stored["chart"], options)
            model = cls(
                kind=stored["kind"],
                chart=migrate_chart(chart, stored["chart"], stored["format"]),
                options=options,
                digest=str(stored["training"]["digest"]),
                observations=int(stored["training"]["observations"]),
                layout=dict(stored["layout"]),
                warnings=tuple(stored["warnings"]),
                recent=rows_from_dict(stored["recent"]) if "recent" in stored else None,
                fit_id=str(stored["training"]["fit_id"]),
            )
            _check_limits(model.chart)
        except DamagedError as error:
            raise InputError(f"{source}: damaged model file: chart.{error}") from error
        except KeyError as error:
            raise InputError(f"{source}: damaged model file: {error} is missing") from error
        except (ArithmeticError, AttributeError, IndexError, TypeError, ValueError) as error:
            raise InputError(f"{source}: damaged model file: {error}") from error
        vars(model)["version"] = _version_of(text)  # writing it anew takes far longer than reading it
        return model

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model file, atomically. A name that ends in `.gz` gives a compressed one."""
        write_model_file(Path(path), self.to_json())

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        return cls.from_json(_content(path), str(path))


def write_model_file(path: Path, content: bytes) -> None:
    with atomic_write(path) as file:
        file.write(gzip.compress(content, mtime=0) if path.suffix == ".gz" else content)


def load_unless_same(path: Path, known: Model | None) -> Model:
    """The model in a file, which is `known` itself if that has the same content."""
    text = _content(path)
    return known if known and known.version == _version_of(text) else Model.from_json(text, str(path))


def fit_options(kind: str, given: Mapping[str, Any]) -> FitOptions:
    """Check the options of a kind of chart, and fill in its defaults."""
    try:
        return chart_type(kind).options_type.model_validate(given)
    except ValidationError as error:
        raise InputError(explain_invalid(error)) from error


def fit(
    kind: str,
    data: Batch,
    options: FitOptions | Mapping[str, Any] | None = None,
    *,
    layout: Mapping[str, Any] | None = None,
    labels: Labels | None = None,
    progress: Progress = silent,
    search: bool = True,
) -> tuple[Model, Findings]:
    """Fit a chart to a history, less its labelled periods. Raises `InputError` if none can be had.

    A chart of sensor rows also leaves out the error codes, stops and upsets that it finds, unless the option
    `screen` is off. For rows that have been through that already, turn `search` off.
    """
    if not isinstance(options, FitOptions):
        options = fit_options(kind, options or {})
    if data.is_command.any():
        data = data.take(~data.is_command)
    if not len(data):
        raise InputError("there are no rows to learn from")
    history = data.by_stream()[0]
    cleaned = clean(history, options, labels, progress, find=search)
    data, options, left_out = cleaned.data, cleaned.options, cleaned.findings
    if cleaned.error_codes:
        layout = {**(layout or {}), "error_codes": cleaned.error_codes}
    chart, findings = _fit(kind, columns_to_learn(data, options), options, progress)
    facts = {key: {**findings.facts.get(key, {}), **more} for key, more in left_out.facts.items()}
    findings = replace(
        findings,
        learnt_from=data,
        labels=left_out.labels,
        tables=[*left_out.tables, *findings.tables],
        facts={**findings.facts, **facts},
        doubts=[*findings.doubts, *left_out.doubts],
        notes=[*findings.notes, *left_out.notes],
        warnings=[*options.without_effect(), *findings.warnings, *left_out.warnings],
    )
    if options.inputs.of_sensors:
        from .streams.unlike import with_unlike_streams  # a daemon that only scores has no use for it

        findings = with_unlike_streams(findings, data, history, options)
    _check_limits(chart)
    singles = 0 if data.single is None else int(data.single.sum())
    rows_each = (chart.inputs.subgroup_size or 1) if singles else 1
    observations = max(1, len(data) - singles + singles // rows_each)
    digest, warnings = _digest(data), tuple(findings.warnings)
    fit_id = _fit_id(kind, options, digest)
    model = Model(kind, chart, options, digest, observations, layout or {}, warnings, fit_id=fit_id)
    if options.refit_every:
        rows = (options.window or observations) * rows_each
        sound = data.take(np.delete(np.arange(len(data)), list(findings.left_out)))
        recent = last_rows(less_training_offsets(sound, chart), rows)
        model = replace(model, recent=recent.select(model.inputs.columns))
    return model, findings


def _fit(kind: str, data: Batch, options: FitOptions, progress: Progress) -> tuple[Chart, Findings]:
    if options.inputs.in_subgroups == bool(data.columns):
        wanted = "subgroups" if data.columns else "rows with named columns"
        raise InputError(f"a {kind} chart learns from {wanted}")
    return _chart_class(kind, options).fit(data, options, progress)


def _chart_class(kind: str, options: FitOptions) -> type[Chart]:
    return modal(chart_type(kind)) if options.inputs.mode else chart_type(kind)


def _digest(data: Batch) -> str:
    digest = hashlib.sha256(json.dumps([data.columns, data.values.shape]).encode())
    for start in range(0, len(data), 8192):
        part = data.values[start : start + 8192]
        digest.update(np.where(np.isnan(part), np.nan, part + 0.0).astype("<f8").tobytes())  # one NaN, one 0
    if data.censored is not None and data.censored.any():
        digest.update(data.censored.tobytes())
    for times in (data.last_ok, data.entry):
        if times is not None and not np.isnan(times).all():
            digest.update(np.nan_to_num(times, nan=-1.0).astype("<f8").tobytes())
    return f"sha256:{digest.hexdigest()}"


def _fit_id(kind: str, options: FitOptions, digest: str) -> str:
    described = [kind, options.model_dump(mode="json", exclude_defaults=True), digest]
    return hashlib.sha256(json.dumps(described, sort_keys=True).encode()).hexdigest()[:16]


def _check_limits(chart: Chart) -> None:
    """A limit that is not finite would never be crossed."""
    for name, limits in chart.limits.items():
        sides = [side for side in (limits.lower, limits.upper) if side is not None]
        if not sides or not np.isfinite(sides).all():
            raise InputError(f"the limit of {name} is not a finite number, so the chart could never signal")


def _content(path: str | PathLike[str]) -> bytes:
    try:
        if Path(path).suffix == ".gz":
            with gzip.open(path) as file:
                size = len(content := file.read(MAX_FILE_BYTES + 1))
        elif (size := Path(path).stat().st_size) <= MAX_FILE_BYTES:
            content = Path(path).read_bytes()
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot read the model file: {cause}") from error
    if size > MAX_FILE_BYTES:
        raise InputError(f"{path}: not a model file, as it is over {MAX_FILE_BYTES >> 20} MiB")
    return content


def _parsed(text: bytes) -> Any:
    """msgspec is four times as fast. `json` takes more, such as a byte order mark, and names the line."""
    try:
        return msgspec.json.decode(text)
    except ValueError:
        return json.loads(text, parse_constant=_finite, parse_float=_finite)


def _version_of(text: bytes) -> str:
    return hashlib.sha256(text).hexdigest()[:12]


def _finite(number: str) -> float:
    if not math.isfinite(value := float(number)):
        raise ValueError(f"{number} is no finite number")
    return value
