"""The parts on large meshes, long runs and several cores."""

import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd

import chemorep
from benchmarks.part import Part, measured
from chemorep import paper
from chemorep.harness import Finding, Run, run_all
from chemorep.problem.catalogue import PAPER_SCHEMES, SIX_SCHEMES

# Scheme, dimension, k/h², and the cells along an axis.
SERIES = (
    ("UVeps", 2, 0.016, (160, 1000)),
    ("US0", 2, 0.016, (160, 1000)),
    ("UVeps", 2, 100, (500, 1000)),
)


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
