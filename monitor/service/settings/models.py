"""From a `[[chart]]` table to its models."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from ...charts.model import Model, fit_options
from ...core.errors import InputError
from ...engine import Models, SelfStart
from ...engine.model_folder import reload_models
from ...ingest.align import Alignment
from ...ingest.messages.layouts import Layout, parse_layout
from ...ingest.renames import old_and_new, with_renames
from ...ingest.request import RememberedLog
from ..health import ChartInfo
from .file import ChartSettings, LimitSettings


@dataclass(frozen=True)
class ChartReading:
    """How a chart reads its messages: as its settings say, or else as its model's training log was read."""

    layout: Layout | None = None
    alignment: Alignment = field(default_factory=Alignment)
    good: str | None = None
    renamed: Mapping[str, str] = field(default_factory=dict)
    """As `Inputs.renamed`."""


@dataclass(frozen=True, eq=False)
class LoadedChart:
    settings: ChartSettings
    limits: LimitSettings
    """Those of `[limits]`, unless the chart overrides them."""
    models: Models
    version: str
    reading: ChartReading = field(default_factory=ChartReading)

    @property
    def info(self) -> ChartInfo:
        chart = self.settings
        return ChartInfo(
            chart.name,
            self.models.kind,
            self.models.inputs.of_sensors,
            self.version,
            chart.topic,
            chart.silent_after_seconds,
        )


def load_chart(chart: ChartSettings, limits: LimitSettings, before: LoadedChart | None = None) -> LoadedChart:
    """Raises `InputError`, naming the chart. Unchanged files of a folder keep the models of `before`."""
    loaded = before.models.by_stream if before else {}
    try:
        default = Model.load(chart.model) if chart.model else _self_start(chart)
        models = Models(default, reload_models(chart.models, loaded) if chart.models else {})
        reading = _reading(chart, models)
    except InputError as error:
        raise InputError(f"chart {chart.name!r}: {error}") from error
    overrides = chart.model_dump(include={"max_streams", "expire_after_seconds"}, exclude_none=True)
    return LoadedChart(chart, limits.model_copy(update=overrides), models, _version(models), reading)


def _reading(chart: ChartSettings, models: Models) -> ChartReading:
    """Whole rows are aligned only where the settings ask for it, whatever the training log was."""
    sources = [models.default, *models.by_stream.values()]
    trained = [RememberedLog.of(source.layout) for source in sources if source and source.fitted] or [
        RememberedLog()
    ]
    given = chart.read_options.model_dump(include={"interval", "hold", "lateness"}, exclude_none=True)
    spec = chart.read_options.layout or trained[0].options.layout or ("rows" if given else None)
    layout = parse_layout(spec).changed(good=chart.good_quality) if spec else None
    layout = layout.joining() if layout and given else layout
    alignments = {replace(log.alignment, **given) for log in trained}
    if layout and not layout.whole_rows:
        if not models.inputs.of_sensors:
            raise InputError(
                f"single tags, interval, hold and lateness are for sensors, not for {models.inputs.subject}"
            )
        if len(alignments) > 1:
            raise InputError("its models were aligned in different ways. Give interval, hold and lateness")
    good = chart.good_quality or (layout.good if layout else None) or trained[0].options.good_quality
    renames = [*chart.rename.items(), *(old_and_new(t, models.inputs.columns) for t in chart.read.rename)]
    return ChartReading(layout, alignments.pop(), good, with_renames(models.inputs, renames).renamed)


def _self_start(chart: ChartSettings) -> SelfStart | None:
    if chart.fit is None or chart.learn is None:
        return None
    given = {key.replace("-", "_"): value for key, value in (chart.fit.model_extra or {}).items()}
    try:
        return SelfStart(chart.fit.kind, fit_options(chart.fit.kind, given), chart.learn, chart.fit.columns)
    except InputError as error:
        raise InputError(f"[chart.fit]: {error}") from error


def _version(models: Models) -> str:
    """That of the model file, where there is just one."""
    fitted = models.default and models.default.fitted
    default = fitted.version if fitted else repr(models.default)
    if fitted and not models.by_stream:
        return default
    each = sorted((stream, model.version) for stream, model in models.by_stream.items())
    return hashlib.sha256(repr((default, each)).encode()).hexdigest()[:12]
