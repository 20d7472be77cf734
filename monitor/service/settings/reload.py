"""Noticing that the settings or a model changed, and loading them away from the loop."""

import contextlib
import os
import queue
import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from ...core.errors import InputError
from ...engine.model_folder import MODEL_SUFFIXES, model_files
from .file import ChartSettings, LimitSettings, Settings, load_settings
from .models import LoadedChart, load_chart

CHECK_SECONDS = 1.0
SETTLE_SECONDS = 0.2  # a file must stay unchanged this long, or it may be half written
ABSENCE_SECONDS = 30.0  # for a stream's model file to come back, before the chart's default takes its place

Stamp = tuple[object, ...]


@dataclass(frozen=True)
class Reload:
    charts: list[LoadedChart]
    """All that should run now. One that is unchanged, or failed to load, is the object that it was."""
    errors: list[str]
    needs_restart: list[str]
    """Settings that changed, but are only read at the start."""


class Reloader:
    """Loads the settings at once, raising `InputError`, and again after `ask` or any change of a file.

    Settings that come from no file stay as they are, and only their models are loaded again.
    """

    def __init__(self, settings: Path | Settings) -> None:
        self.path = settings if isinstance(settings, Path) else None
        settings_stamp = _stamp(filter(None, [self.path]))
        self.settings = self._latest = load_settings(settings) if isinstance(settings, Path) else settings
        self._loaded_stamps = (settings_stamp, self._file_stamps()[1])
        self._stamps: dict[str, Stamp] = {}
        self._charts: dict[str, LoadedChart] = {}
        self._charts = {chart.name: self._load(chart, self.settings.limits) for chart in self.settings.chart}
        self._asked = False
        self._absent_since: float | None = None
        self._done: queue.SimpleQueue[Reload] = queue.SimpleQueue()

    @property
    def charts(self) -> list[LoadedChart]:
        return list(self._charts.values())

    def watch(self) -> None:
        threading.Thread(target=self._watch, name="spcmon-reload", daemon=True).start()

    def ask(self) -> None:
        """Safe in a signal handler."""
        self._asked = True

    def take(self) -> Reload | None:
        """The next reload that is ready to be put to use."""
        return None if self._done.empty() else self._done.get()

    def _watch(self) -> None:
        checked_at = time.monotonic()
        while True:
            time.sleep(SETTLE_SECONDS)
            if self._asked or time.monotonic() - checked_at >= CHECK_SECONDS:
                checked_at = time.monotonic()
                if reload := self.check():
                    self._done.put(reload)

    def check(self) -> Reload | None:
        """Reload if asked to, or if a file has changed and is now at rest."""
        stamps = self._file_stamps()
        if self._asked:
            self._asked = False
            self._stamps.clear()
        elif stamps == self._loaded_stamps or self._awaits_a_file():
            return None
        else:
            time.sleep(SETTLE_SECONDS)
            if self._file_stamps() != stamps:
                return None
        self._loaded_stamps, self._absent_since = stamps, None
        try:
            self._latest = load_settings(self.path) if self.path else self.settings
            self._loaded_stamps = (stamps[0], self._file_stamps()[1])
            return self._reload(self._latest)
        except Exception as error:  # whatever it is, the watch goes on
            return Reload(self.charts, [str(error) or repr(error)], [])

    def _awaits_a_file(self) -> bool:
        """Whether a stream would go to the default model, and so lose its accepted normals, only because
        its file is being replaced. Where there is no default, its state is set aside and nothing is lost."""
        for chart in self._charts.values():
            if chart.models.default and (folder := chart.settings.models):
                with contextlib.suppress(InputError):  # the reload reports that, and keeps the models
                    if chart.models.by_stream.keys() - model_files(folder).keys():
                        self._absent_since = self._absent_since or time.monotonic()
                        return time.monotonic() - self._absent_since < ABSENCE_SECONDS
        return False

    def _reload(self, settings: Settings) -> Reload:
        charts, errors = {}, []
        for chart in settings.chart:
            try:
                charts[chart.name] = self._load(chart, settings.limits)
            except InputError as error:
                errors.append(str(error))
                if chart.name in self._charts:
                    charts[chart.name] = self._charts[chart.name]
        if errors:  # a chart that failed may be a running one under a new name, so remove none
            charts = {**self._charts, **charts}
        self._charts = charts
        return Reload(self.charts, errors, _needing_restart(self.settings, settings))

    def _load(self, chart: ChartSettings, limits: LimitSettings) -> LoadedChart:
        if chart.source not in {running.source for running in self.settings.chart}:
            raise InputError(f"chart {chart.name!r}: the first chart with a {chart.source} needs a restart")
        stamp = (chart, limits, _stamp(_files(chart)))
        if chart.name in self._charts and self._stamps.get(chart.name) == stamp:
            return self._charts[chart.name]
        loaded = load_chart(chart, limits, self._charts.get(chart.name))
        self._stamps[chart.name] = stamp
        return loaded

    def _file_stamps(self) -> tuple[Stamp, Stamp]:
        models = (file for chart in self._latest.chart for file in _files(chart))
        return _stamp(filter(None, [self.path])), _stamp(models)


def _needing_restart(old: Settings, new: Settings) -> list[str]:
    changed = [
        f"{table}.{key}"
        for table in ("kafka", "files", "http", "log")
        for key, value in getattr(old, table)
        if value != getattr(getattr(new, table), key)
    ]
    changed += ["schema_registry"] if old.schema_registry != new.schema_registry else []
    return changed + (["limits.fit_workers"] if old.limits.fit_workers != new.limits.fit_workers else [])


def _files(chart: ChartSettings) -> list[Path | str]:
    """Those in a folder as text: they are listed every second, and a `Path` costs more than its `stat`."""
    try:
        names = sorted(os.listdir(chart.models)) if chart.models else []  # noqa: PTH208
    except OSError:
        names = []
    inside = (f"{chart.models}/{name}" for name in names if name.endswith(MODEL_SUFFIXES))
    return [path for path in (chart.model, chart.models, *inside) if path]


def _stamp(files: Iterable[Path | str]) -> Stamp:
    """`stat` follows links, so a swapped link shows as another inode, even with the same size and time."""
    stamps: list[object] = []
    for file in files:
        try:
            found = os.stat(file)  # noqa: PTH116
            times = found.st_ctime_ns, found.st_mtime_ns  # on Windows, the first is the time of creation
            stamps.append((file, found.st_dev, found.st_ino, found.st_size, *times))
        except (OSError, ValueError):
            stamps.append(file)
    return tuple(stamps)
