"""`spcmon run`: the daemon."""

import signal
import sys

from ..core.errors import InputError
from .flags.settings import SETTINGS_FILE, ConfigFlag


def command(config: ConfigFlag = None) -> None:
    """Score the charts' topics, and serve /metrics and the status page. SIGHUP reloads; SIGTERM stops."""
    if not hasattr(signal, "SIGHUP"):
        raise InputError("the daemon does not run on Windows. Use Linux, or a container")
    # Until the daemon has handlers of its own, there is nothing to save and nothing to reload.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    from ..service.daemon import run

    run(config or SETTINGS_FILE)
