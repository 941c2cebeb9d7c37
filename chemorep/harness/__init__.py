"""Studies, their claims, and the regression. Only the worker processes import Firedrake."""

# The old module of this name goes first, or importing it later would hide the function.
import chemorep.harness.sweep  # noqa: F401
from chemorep.harness.claims import Claim, Finding
from chemorep.harness.study import Plot, Size, Study
from chemorep.sweeps.results import Result, Results, Run
from chemorep.sweeps.sweep import run_all, sweep

__all__ = [
    "Claim",
    "Finding",
    "Plot",
    "Result",
    "Results",
    "Run",
    "Size",
    "Study",
    "run_all",
    "sweep",
]
