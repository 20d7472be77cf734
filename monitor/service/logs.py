"""Structured logs on standard error, at a rate that no producer and no outage can raise."""

import logging
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

import structlog
from structlog.typing import EventDict, Processor, WrappedLogger

from .settings.file import LogSettings

WINDOW_SECONDS = 60.0
MAX_LINES_BY_LEVEL = {"info": 100}  # of one kind in a window, by level
DEFAULT_MAX_LINES = 5


@dataclass
class _LineCount:
    opened: float
    lines: int = 0
    suppressed: int = 0


class RateLimit:
    """Drops the lines of a kind past its allowance. The next that passes says how many were `suppressed`.

    A line's kind is its event, chart and reason, none of which a message can choose freely.
    """

    def __init__(self, monotonic: Callable[[], float] = time.monotonic) -> None:
        self._monotonic = monotonic
        self._windows: dict[tuple[object, ...], _LineCount] = {}
        self._lock = threading.Lock()

    def __call__(self, _: WrappedLogger, level: str, line: EventDict) -> EventDict:
        kind = (line["event"], line.get("chart"), line.get("reason"), line.get("source"))
        now = self._monotonic()
        with self._lock:
            window = self._windows.setdefault(kind, _LineCount(now))
            if now - window.opened >= WINDOW_SECONDS:
                window.opened, window.lines = now, 0
            if window.lines >= MAX_LINES_BY_LEVEL.get(level, DEFAULT_MAX_LINES):
                window.suppressed += 1
                raise structlog.DropEvent
            window.lines += 1
            if window.suppressed:
                line["suppressed"], window.suppressed = window.suppressed, 0
        return line


class _Forward(logging.Handler):
    """Passes on a library's warnings. Its lower levels never get here: they can hold whole requests."""

    def emit(self, record: logging.LogRecord) -> None:
        source = f"{record.name}:{record.lineno}"
        structlog.get_logger().warning("library warning", source=source, detail=record.getMessage()[:500])


def configure_logs(settings: LogSettings) -> None:
    """JSON lines, or plain ones on a terminal."""
    plain = settings.format == "console" or (settings.format == "auto" and sys.stderr.isatty())
    render: Processor = (
        structlog.dev.ConsoleRenderer(colors=sys.stderr.isatty(), repr_native_str=True, sort_keys=False)
        if plain
        else structlog.processors.JSONRenderer()
    )
    structlog.configure(
        processors=[
            RateLimit(),
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso", key="timestamp"),
            structlog.processors.format_exc_info,  # as text: a richer rendering would show local variables
            render,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(settings.level),
        logger_factory=structlog.WriteLoggerFactory(sys.stderr),
    )
    logging.basicConfig(handlers=[_Forward()], level=logging.WARNING, force=True)
    logging.getLogger("kafka.net.selector").setLevel(logging.ERROR)  # it warns of every busy moment
    logging.captureWarnings(True)
