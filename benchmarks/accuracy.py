"""What each code needs to reach an error in time."""

import math
import tempfile
import time

import numpy as np
import pandas as pd

import chemorep
from benchmarks import peers
from benchmarks.part import ROUNDS
from chemorep import paper
from chemorep.harness import Result, Run, run_all
from chemorep.problem.catalogue import PAPER_SCHEMES
from studies.accuracy import error_in_time

GOAL, REFERENCE_TOLERANCE = 1e-4, 1e-5
TOLERANCES = (2e-3, 1.4e-3, 1e-3, 7e-4, 5e-4, 2e-4, 1e-4)


def paper_case(scheme: str, steps: int = 300) -> chemorep.Case:
    return paper.positivity_case(scheme, eps=1e-5, step=3e-3 / steps, residuals=False)


def adaptive_case(scheme: str, tolerance: float) -> chemorep.Case:
    return paper_case(scheme).vary(solver=None, tolerance=tolerance)


def _errors(
    cases: dict[str, chemorep.Case], references: dict[str, Result], store: str
) -> pd.Series:
    runs = run_all([Run(case) for case in cases.values()], store, progress=False)
    found = zip(cases, runs, strict=True)
    return pd.Series(
        {s: error_in_time(r, references[s]) if r.finished else np.inf for s, r in found}
    )


def settings_needed() -> pd.DataFrame:
    """Nothing is timed here, so it takes all cores."""
    table = pd.DataFrame(index=pd.Index(PAPER_SCHEMES, name="scheme"))
    with tempfile.TemporaryDirectory() as store:
        fine = [Run(adaptive_case(s, REFERENCE_TOLERANCE).vary(tol=1e-9)) for s in table.index]
        references = dict(zip(table.index, run_all(fine, store, progress=False), strict=True))
        table["tolerance"], table["error"] = np.nan, np.inf
        for tolerance in TOLERANCES:
            left = table.index[table["error"] > GOAL]
            errors = _errors({s: adaptive_case(s, tolerance) for s in left}, references, store)
            table.loc[left, "tolerance"], table.loc[left, "error"] = tolerance, errors
        euler = _errors({s: paper_case(s, 600) for s in table.index}, references, store)
    return table.assign(euler_steps=(600 * euler / GOAL).map(math.ceil))


def seconds_needed(scheme: str, tolerance: float, euler_steps: int) -> dict[str, float]:
    case = paper_case(scheme, euler_steps)
    theirs = euler_steps * peers.freefem(case.vary(end=20 * case.time.step))[1]
    rounds = []
    for _ in range(ROUNDS):
        simulation = chemorep.Simulation(adaptive_case(scheme, tolerance))
        started = time.perf_counter()
        simulation.run()
        rounds.append(time.perf_counter() - started)
    ours = float(np.median(rounds))
    return {
        "solves": simulation.solves,
        "freefem": theirs,
        "chemorep": ours,
        "speedup": theirs / ours,
    }
