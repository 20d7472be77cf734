"""`spcmon run`: the daemon."""

import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from ..flags.settings import SETTINGS_FILE, ConfigFlag

if TYPE_CHECKING:
    from ...service.settings.file import Settings


def command(config: ConfigFlag = None) -> None:
    """Score the charts' topics or files, and serve /metrics and the status page.

    SIGHUP reloads; SIGTERM stops.
    """
    run_daemon(config or SETTINGS_FILE)


def run_daemon(settings: "Path | Settings") -> None:
    # Until the daemon has handlers of its own, there is nothing to save and nothing to reload.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    from ...service.daemon import run

    run(settings)
