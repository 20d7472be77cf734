"""The fit report, the replay report and the live status page.

Python chooses what to show and hands it over as JSON; the scripts in `assets/` draw it with the
plotly.js of the installed plotly package, whose Python is never imported.
"""

from .fit import write_fit_report
from .live.status import StatusPage, StatusSource
from .replay import ReplayReport

__all__ = ["ReplayReport", "StatusPage", "StatusSource", "write_fit_report"]
