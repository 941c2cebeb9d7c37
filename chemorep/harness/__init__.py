"""Sweeps, studies, claims, tables and figures. Only the worker processes import Firedrake."""

from chemorep.harness.claims import Claim, Finding
from chemorep.harness.results import Result, Results, Run
from chemorep.harness.study import Plot, Size, Study
from chemorep.harness.sweep import run_all, sweep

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
