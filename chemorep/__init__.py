"""Verification of finite element schemes for chemotaxis.

Names are imported on first use, so that tables and figures never load Firedrake.
"""

import importlib
from typing import TYPE_CHECKING, Any

from chemorep import environment, moved
from chemorep.errors import (
    ChemorepError,
    ConservationError,
    ConvergenceError,
    GuaranteeWarning,
    InputError,
    MeshWarning,
    ModelError,
    PollutionWarning,
    ResolutionError,
    ResolutionWarning,
    RunInterrupted,
    StorageError,
)

if TYPE_CHECKING:
    from chemorep.problem.case import Case
    from chemorep.problem.casefile import load_case
    from chemorep.simulation import Simulation
    from chemorep.simulation.recording.runner import run
    from chemorep.stationary.search import steady
    from chemorep.storage.folder import open_run
    from chemorep.sweeps.sweep import sweep
    from chemorep.verification.accuracy import converge

__version__ = environment.VERSION
__all__ = [
    "Case",
    "ChemorepError",
    "ConservationError",
    "ConvergenceError",
    "GuaranteeWarning",
    "InputError",
    "MeshWarning",
    "ModelError",
    "PollutionWarning",
    "ResolutionError",
    "ResolutionWarning",
    "RunInterrupted",
    "Simulation",
    "StorageError",
    "converge",
    "load_case",
    "open_run",
    "run",
    "steady",
    "sweep",
]
_HOMES = {
    "Case": "problem.case",
    "load_case": "problem.casefile",
    "open_run": "storage.folder",
    "sweep": "sweeps.sweep",
    "converge": "verification.accuracy",
    "Simulation": "simulation",
    "run": "simulation.recording.runner",
    "steady": "stationary.search",
}

environment.set_defaults()
moved.keep_importable()


def __getattr__(name: str) -> Any:
    if name in ("audit", "verification", "harness", "paper"):
        return importlib.import_module(f"chemorep.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'chemorep' has no attribute {name!r}")
    if name in ("Simulation", "run", "steady"):
        environment.require_firedrake()
    return getattr(importlib.import_module(f"chemorep.{_HOMES[name]}"), name)
