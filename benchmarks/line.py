"""The part that compares a pattern on an interval with a few lines of SciPy."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

import chemorep
from benchmarks.part import Part
from chemorep.harness import Finding
from chemorep.model import Array

LENGTH, CELLS, END = 22.0, 300, 400.0
TIMES = [*np.linspace(0, END, 21)[1:]]
TOLERANCES, ROUNDS = (1e-2, 1e-3, 1e-4), 9
# The points of a code, its u there at each time, and its seconds.
Solution = tuple[Any, Sequence[Array], float]


def pattern(tolerance: float, **changes: Any) -> chemorep.Case:
    return chemorep.Case(
        model={"p": 1, "sensitivity": "-3.7/(1 + u^2)", "reaction": "u*(1 - u)", "decay_rate": 0.1},
        mesh={"box": [LENGTH], "cells": [CELLS]},
        initial={"u": "1 + 0.01*cos(4*pi*x/22)", "v": 10},
        time={"step": 1e-2, "end": END, "tolerance": tolerance},
    ).vary(**changes)


def by_lsoda(times: Sequence[float], cells: int = CELLS, rtol: float = 1e-6) -> Solution:
    h = LENGTH / cells
    x = (np.arange(cells) + 0.5) * h

    def rate(t: float, y: Array) -> Array:
        u, v, flux = y[::2], y[1::2], np.zeros((cells + 1, 2))
        mean = (u[1:] + u[:-1]) / 2
        flux[1:-1, 1] = np.diff(v) / h
        flux[1:-1, 0] = np.diff(u) / h - 3.7 * mean / (1 + mean**2) * flux[1:-1, 1]
        return (np.diff(flux, axis=0) / h + np.column_stack([u * (1 - u), u - 0.1 * v])).ravel()

    start = np.column_stack([1 + 0.01 * np.cos(4 * np.pi * x / LENGTH), 10 + 0 * x]).ravel()
    started = time.perf_counter()
    found = solve_ivp(
        rate, (0, END), start, "LSODA", times, rtol=rtol, atol=rtol / 1e3, lband=3, uband=3
    )
    return x, found.y[::2].T, time.perf_counter() - started


def by_chemorep(times: Sequence[float], tolerance: float) -> Solution:
    simulation, found = chemorep.Simulation(pattern(tolerance, fields_at=times)), []
    started = time.perf_counter()
    while not simulation.finished:
        simulation.advance()
        found += [simulation.u.dat.data_ro.copy()] if simulation.at_output_time else []
    return simulation.mesh.coordinates.dat.data_ro, found, time.perf_counter() - started


def lsoda() -> Part:
    """χ = −3.7/(1 + u²), f = u(1 − u) and β = 0.1 on [0, 22] with 300 cells, from
    u = 1 + 0.01cos(4πx/22) and v = 10 to t = 400, by when a pattern has formed and settled. SciPy
    takes finite volumes and LSODA with a banded Jacobian, at rtol = 1e-6. chemorep takes `SG` with
    the default solver and its whole history. An error is the relative root mean square of u at the
    code's own points, against LSODA on 2400 cells at rtol = 1e-9: at the end, and the largest at
    t = 20, 40, …, 400, from a further run. Seconds are without set-up or compiling. The codes take
    turns, and each figure is the median of nine rounds. The target is judged at the largest
    tolerance whose error at the end is no larger than LSODA's."""
    x, fine, _ = by_lsoda(TIMES, 8 * CELLS, 1e-9)
    exact = [CubicSpline(x, u) for u in fine]

    def error(solution: Solution) -> float:
        points, found, _ = solution
        pairs = zip(found, (u(points) for u in exact[-len(found) :]), strict=True)
        return float(f"{max(np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in pairs):.2g}")

    codes: dict[str, Callable[[Sequence[float]], Solution]] = {"LSODA": by_lsoda}
    codes |= {f"chemorep, tolerance {t:g}": partial(by_chemorep, tolerance=t) for t in TOLERANCES}
    table = pd.DataFrame(
        (name, error(solve([END])), error(solve(TIMES))) for name, solve in codes.items()
    ).set_axis(["code", "error at the end", "largest error"], axis=1)
    rounds = np.array([[solve([END])[2] for solve in codes.values()] for _ in range(ROUNDS)])
    table["seconds"] = np.median(rounds, axis=0).round(3)
    table["ratio"] = np.median(rounds / rounds[:, :1], axis=0).round(1)
    errors = table["error at the end"]
    chosen = table[1:][errors[1:] <= max(errors[0], errors[1:].min())][:1]
    return table, {
        "the error at the end is no larger than LSODA's": Finding.at_most(
            chosen["error at the end"] / errors[0], 1, "ratio"
        ),
        "stepping takes at most 5 times as long": Finding.at_most(chosen["ratio"], 5, "ratio"),
    }
