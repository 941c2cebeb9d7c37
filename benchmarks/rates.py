"""The part on the growth rates of a stationary state."""

import time
from collections.abc import Callable
from functools import partial

import pandas as pd
from scipy.sparse.linalg import splu

import chemorep
from benchmarks.part import ROUNDS, Part
from chemorep.harness import Finding

CELLS, ALLOWED = 99, 50
WAVE = "cos(pi*x)"
STATES = {
    "uniform": ({"sensitivity": -30}, {"u": 1, "v": 1}),
    "ridge": ({"sensitivity": -12}, {"u": f"1 + {WAVE}", "v": f"1 + 0.1*{WAVE}"}),
    "oscillating": (
        {
            "diffusivity": 0.1,
            "sensitivity": -1,
            "signal_diffusivity": 0.1,
            "decay_rate": 0,
            "production_rate": 0,
            "reaction": "2*u*v/(1 + v) - u",
            "signal_reaction": "v*(1 - v/4) - u*v/(1 + v)",
        },
        {"u": 1.5, "v": 1},
    ),
}


def seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def rates() -> Part:
    """The six leading rates of a stationary state of two fields, with SG on a rectangle with 100²
    vertices, against one LU factorisation of its Jacobian. The rates include their modes, and the
    search for fast oscillations. The factorisation is SuperLU's, which the rates use too, with its
    default settings. The Jacobian is assembled beforehand. Both are timed in turn in one process,
    in processor time, and the least of three rounds counts."""
    from chemorep.stationary.problem import Problem

    rows = []
    for name, (model, initial) in STATES.items():
        mesh = {"box": [1, 0.8], "cells": [CELLS] * 2}
        case = chemorep.Case(model=model, mesh=mesh, initial=initial, time={"step": 1, "end": 1})
        problem = Problem(case, {}, None)
        point = problem.first()[0].point
        spectrum, jacobian = problem.spectrum(point), problem.equations.matrices(point)[0].tocsc()
        works = partial(splu, jacobian), partial(problem.spectrum, point)
        one, whole = pd.DataFrame([*map(seconds, works)] for _ in range(ROUNDS)).min()
        rows.append(
            {
                "state": name,
                "leading growth": spectrum.rates[0].real,
                "seconds to factorise": one,
                "seconds for the rates": whole,
                # Rates that are not settled meet no target.
                "ratio": whole / one if spectrum.is_settled else float("nan"),
            }
        )
    table = pd.DataFrame(rows)
    target = f"the rates cost at most {ALLOWED} factorisations"
    return table.round(3), {target: Finding.at_most(table["ratio"], ALLOWED, "largest ratio")}
