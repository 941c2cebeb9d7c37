"""The parts of the benchmark. Each returns a table and targets; its docstring is the method."""

import json
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

import chemorep
from benchmarks import accuracy as to_accuracy
from benchmarks import peers
from chemorep import paper
from chemorep.environment import local_mpi_environment
from chemorep.harness import Finding, Run, run_all
from chemorep.problem.catalogue import FIVE_SCHEMES, PAPER_SCHEMES, SIX_SCHEMES

Part = tuple[pd.DataFrame, dict[str, Finding]]
ROUNDS = 3
# Scheme, dimension, k/h², and the cells along an axis.
SERIES = (
    ("UVeps", 2, 0.016, (160, 1000)),
    ("US0", 2, 0.016, (160, 1000)),
    ("UVeps", 2, 100, (500, 1000)),
)


def measured(*arguments: object, ranks: int = 1) -> dict[str, Any]:
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, "-m", "benchmarks.measure", *map(str, arguments)]
    environment = local_mpi_environment()
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, env=environment)
    return json.loads(done.stdout.splitlines()[-1])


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
    chemorep takes adaptive steps at the largest tolerance of a list that gets there, with
    `[solver] tol = 1e-7`; its time has every factorisation and rejected try, but not the set-up.
    FreeFem++ takes the paper's method. Its number of steps follows by order 1 from the error with
    600, and its time is that number times the mean of 20 measured steps of that size."""
    table = to_accuracy.settings_needed()
    rows = [
        to_accuracy.seconds_needed(r.Index, r.tolerance, r.euler_steps) for r in table.itertuples()
    ]
    table = table.reset_index().join(pd.DataFrame(rows).round(1))
    return table.assign(error=table["error"].map("{:.3g}".format).astype(float)), {
        "every scheme reaches the error": Finding.at_most(table["error"], to_accuracy.GOAL),
        "at least 100 times as fast as FreeFem++": Finding.at_least(
            geometric_mean(table["speedup"]), 100, "geometric mean"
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
        "a step of UVany costs at most twice one of UVpos": Finding.at_most(
            table["ratio"][:1], 2, "ratio"
        ),
        "the checks cost at most a tenth of the set-up": Finding.at_most(
            table["ratio"][2:], 0.1, "ratio"
        ),
    }


def size() -> Part:
    """The default solver on a periodic pattern, with h = 1/16 and k/h² fixed while the box grows:
    the median of four steps after three, each size in a process of its own. Unknowns are those of
    u, v and σ together. The peak memory is that of the whole process, set-up included."""
    rows = []
    for scheme, dimension, ratio, sizes in SERIES:
        small, large = (measured("step", scheme, dimension, n, ratio) for n in sizes)
        costs = [1e6 * run["seconds"] / run["unknowns"] for run in (small, large)]
        rows.append(
            {
                "scheme": scheme,
                "cells": " to ".join(f"{n}^{dimension}" for n in sizes),
                "k/h²": ratio,
                "unknowns": large["unknowns"],
                "μs each, small": round(costs[0], 2),
                "μs each, large": round(costs[1], 2),
                "growth": round(costs[1] / costs[0], 2),
                "kB each": round(large["peak_bytes"] / large["unknowns"] / 1e3, 2),
                "mass drift": float(f"{large['mass_drift']:.1g}"),
            }
        )
    table = pd.DataFrame(rows)
    stiff = table["k/h²"] > 1
    return table, {
        "at the paper's k/h², the time for an unknown grows less than 2 times": Finding.at_most(
            table["growth"][~stiff], 2
        ),
        "at k/h² = 100 it grows at most 1.3 times": Finding.at_most(table["growth"][stiff], 1.3),
        "the peak memory is under 4 kB an unknown": Finding.at_most(table["kB each"], 4),
    }


def volume() -> Part:
    """The peak memory of a whole process that takes one step of the pattern of `size` on 64³
    cubes. Unknowns are those of u, v and σ together."""
    with ThreadPoolExecutor(2) as pool:  # nothing is timed
        runs = pd.DataFrame(pool.map(lambda scheme: measured("peak", scheme, 64), SIX_SCHEMES))
    table = pd.DataFrame({"scheme": SIX_SCHEMES, "unknowns": runs["unknowns"]})
    table["kB each"] = (runs["peak_bytes"] / runs["unknowns"] / 1e3).round(2)
    return table, {
        "the paper's schemes need at most 4 kB an unknown in 3D": Finding.at_most(
            table["kB each"][table["scheme"].isin(PAPER_SCHEMES)], 4
        )
    }


def memory() -> Part:
    """Growth of resident memory in MB, beyond the rows of the history, on the rank where it is
    largest: over 1,000 steps after 100, on 16×16 squares, and over 40 runs in one worker. The
    positive schemes start with zeros. Adaptive steps keep landing, so that k keeps changing.
    The allocator moves it by a few MB, for which 2 % of the process's size is allowed."""
    rows = [
        row | {"ranks": ranks}
        for ranks in (1, 2)
        for row in measured("long-runs", ranks=ranks)["rows"]
    ]
    runs = measured("sweep")
    rows.append({"over": "40 runs", "growth": runs["growth_bytes"] / 1e6, "ranks": 1})
    table = pd.DataFrame(rows).round(1)
    return table, {
        "memory does not grow beyond the history": Finding.at_most(
            table["growth"], 0.02 * runs["resident_bytes"] / 1e6, "MB, at most"
        )
    }


def parallel() -> Part:
    """Seconds on one core and on two: a step of UVeps on 1000×1000, and a sweep of twelve runs of
    the energy problem whose workers are already started."""
    ranks = [measured("step", "UVeps", 2, 1000, ranks=n)["seconds"] for n in (1, 2)]
    runs = [Run(paper.energy_case("UVeps", eps=1e-4, p=1.2 + n / 20)) for n in range(12)]
    jobs = []
    for count in (1, 2):
        with tempfile.TemporaryDirectory() as store:
            chemorep.sweep(
                runs[0].case, {"end": [1e-5, 2e-5, 3e-5, 4e-5]}, store, jobs=count, progress=False
            )
            started = time.perf_counter()
            run_all(runs, store, jobs=count, progress=False)
            jobs.append(time.perf_counter() - started)
    table = pd.DataFrame([("MPI step", *ranks), ("sweep", *jobs)], columns=["work", "one", "two"])
    table = table.assign(speedup=table["one"] / table["two"]).round(2)
    return table, {
        "two ranks are at least 1.6 times as fast as one": Finding.at_least(
            table["speedup"][:1], 1.6, "ratio"
        ),
        "a sweep on two cores is at least 1.8 times as fast": Finding.at_least(
            table["speedup"][1:], 1.8, "ratio"
        ),
    }


def imports() -> Part:
    """Modules of Firedrake that Python's -X importtime lists for a command."""
    with tempfile.TemporaryDirectory() as folder:
        study = ["study", "energy", "--quick", "--out", folder]
        counts = []
        for command in (["--help"], study, study):
            done = subprocess.run(
                [sys.executable, "-X", "importtime", "-m", "chemorep", *command],
                capture_output=True,
                text=True,
                check=True,
            )
            counts.append(sum("firedrake" in line for line in done.stderr.splitlines()))
    table = pd.DataFrame(
        {"command": ["--help", "redrawing a finished study"], "modules": counts[::2]}
    )
    return table, {
        "--help and redrawing do not import Firedrake": Finding.at_most(table["modules"], 0)
    }


PARTS = {
    part.__name__: part
    for part in (peer, accuracy, solver, any_mesh, size, volume, memory, parallel, imports)
}
