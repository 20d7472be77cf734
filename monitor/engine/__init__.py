"""The one engine behind the daemon, replay and the demo: state per stream, alarm rules and events."""

from .diagnosis.expectation import expectations
from .engine import Engine
from .events import Contributor, Event
from .fault_spells import FaultSpell
from .model_folder import load_models, model_file_name, open_models
from .models import Models, SelfStart
from .results import Observations, Outcome, Result
from .snapshot import Escalation, Snapshot, Trace
from .state.checkpoint import learnt_model

__all__ = [
    "Contributor",
    "Engine",
    "Escalation",
    "Event",
    "FaultSpell",
    "Models",
    "Observations",
    "Outcome",
    "Result",
    "SelfStart",
    "Snapshot",
    "Trace",
    "expectations",
    "learnt_model",
    "load_models",
    "model_file_name",
    "open_models",
]
