"""The parts that time the paper's problems."""

import time

import numpy as np
import pandas as pd

import chemorep
from benchmarks import accuracy as to_accuracy
from benchmarks import peers
from benchmarks.part import ROUNDS, Part, measured
from chemorep import paper
from chemorep.harness import Finding
from chemorep.problem.catalogue import FIVE_SCHEMES, PAPER_SCHEMES


def geometric_mean(values: pd.Series) -> pd.Series:
    return pd.Series([np.exp(np.log(values).mean())])


def peer() -> Part:
    """The 80×80 positivity problem, p = 1.5, ε = 1e-5, Picard at 1e-3, 30 steps, on one core.
    Milliseconds for a step after the first: the median of three rounds in which the codes take
    turns. The peers compute min u, max u, mass and energy. "lean" is chemorep with
    `residuals = false`, and "full" with its whole history. "difference" is the largest between the
    two histories, relative to the column's magnitude. "floor" is the back-substitutions alone."""
    rows = []
    for scheme in PAPER_SCHEMES:
        case, rounds = paper.positivity_case(scheme, eps=1e-5, end=3e-4), []
        for _ in range(ROUNDS):
            theirs, their_time = peers.freefem(case)
            (history, lean), (_, full) = peers.ours(case.vary(residuals=False)), peers.ours(case)
            theirs, history = theirs[peers.COMPARED], history[peers.COMPARED]
            difference = ((theirs - history).abs().max() / history.abs().max()).max()
            if not difference < 1e-8:
                raise SystemExit(
                    f"{scheme}: the histories differ by {difference:.2g}; not timing them"
                )
            rounds.append((their_time, lean, full))
        times = dict(zip(("freefem", "lean", "full"), np.median(rounds, axis=0), strict=True))
        times["plain_firedrake"] = peers.plain_firedrake(case)
        times["floor"] = peers.floor(case, history["iterations"][2:].mean())
        row = {"scheme": scheme, "difference": float(f"{difference:.1g}")}
        row |= {name: round(1e3 * seconds, 1) for name, seconds in times.items()}
        speedups = {f"speedup_{n}": round(times["freefem"] / times[n], 1) for n in ("lean", "full")}
        rows.append(row | speedups)
    table = pd.DataFrame(rows)
    lean, full = (geometric_mean(table[f"speedup_{name}"]) for name in ("lean", "full"))
    return table, {
        "lean: at least 20 times as fast as FreeFem++": Finding.at_least(
            lean, 20, "geometric mean"
        ),
        "lean: at least 13 times for each scheme": Finding.at_least(table["speedup_lean"], 13),
        "full: at least 16 times": Finding.at_least(full, 16, "geometric mean"),
    }


def accuracy() -> Part:
    """Seconds to an error in time of 1e-4 on the 80×80 positivity problem, p = 1.5, ε = 1e-5: that
    of u at t = 3e-3, relative, in the lumped L² norm, against adaptive steps at tolerance 1e-5.
    chemorep takes adaptive steps at the largest tolerance of a list that gets there, with the
    default solver. Its time is the median of three runs, with every factorisation and rejected
    try, but without the set-up.
    FreeFem++ takes the paper's method. Its number of steps follows by order 1 from the error with
    600, and its time is that number times the mean of 20 measured steps of that size."""
    table = to_accuracy.settings_needed()
    rows = [
        to_accuracy.seconds_needed(r.Index, r.tolerance, r.euler_steps) for r in table.itertuples()
    ]
    table = table.reset_index().join(pd.DataFrame(rows).round(1))
    return table.assign(error=table["error"].map("{:.3g}".format).astype(float)), {
        "every scheme reaches the error": Finding.at_most(table["error"], to_accuracy.GOAL),
        "at least 200 times as fast as FreeFem++": Finding.at_least(
            geometric_mean(table["speedup"]), 200, "geometric mean"
        ),
    }


def solver() -> Part:
    """The whole energy problem, ε = 1e-4: milliseconds for a step with Picard at 1e-3 and with
    the default solver, diagnostics included."""
    rows = []
    for scheme in FIVE_SCHEMES:
        case = paper.energy_case(scheme, eps=1e-4)
        loose, default = (1e3 * peers.ours(each)[1] for each in (case, case.vary(solver=None)))
        rows.append(
            {"scheme": scheme, "picard": loose, "default": default, "ratio": default / loose}
        )
    table = pd.DataFrame(rows).round(2)
    return table, {
        "the default solver costs at most 3 times the loose Picard": Finding.at_most(
            table["ratio"], 3
        )
    }


def any_mesh() -> Part:
    """What it costs to take any mesh. A step of UVany against one of UVpos, in milliseconds with
    diagnostics: the whole 80×80 positivity problem with the default solver, in turns. And the
    checks of a mesh file against the set-up of a run of UV, in seconds, on a million triangles."""
    simulations = [
        chemorep.Simulation(paper.positivity_case(name, solver=None)) for name in ("UVany", "UVpos")
    ]
    steps = np.zeros(2)
    while not simulations[0].finished:
        for number, simulation in enumerate(simulations):
            started = time.perf_counter()
            simulation.advance()
            steps[number] += 1e3 * (time.perf_counter() - started) / simulation.case.time.steps
    sweeps = [simulation.history["iterations"][1:].mean() for simulation in simulations]
    checks = measured("mesh-checks", 708)
    table = pd.DataFrame(
        [
            ("a step, UVany and UVpos", *steps),
            ("its sweeps", *sweeps),
            ("checks and set-up", checks["checks"], checks["set_up"]),
        ],
        columns=["what", "first", "second"],
    )
    table = table.assign(ratio=table["first"] / table["second"]).round(2)
    return table, {
        "a step of UVany costs at most 1.5 times one of UVpos": Finding.at_most(
            table["ratio"][:1], 1.5, "ratio"
        ),
        "the checks cost at most a tenth of the set-up": Finding.at_most(
            table["ratio"][2:], 0.1, "ratio"
        ),
    }
