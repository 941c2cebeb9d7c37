"""The part on systems of many fields. `python -m benchmarks.fields COUNT CELLS` measures one."""

import json
import statistics
import sys
import time

import pandas as pd

import chemorep
from benchmarks.measure import SPACING, TIMED_STEPS, WARM_STEPS, peak_bytes, resident_bytes
from benchmarks.part import Part, measured
from chemorep.harness import Finding

SMALL, LARGE = 100, 318
# Of a ratio of two measurements that should be equal.
SCATTER = 1.2


def ring(count: int, cells: int) -> chemorep.Case:
    names, step = [f"w{n}" for n in range(count)], 0.25 * SPACING**2
    pattern = "cos(2*pi*x)*cos(2*pi*y)"
    return chemorep.Case(
        fields={
            w: {"diffusivity": 1, "sensitivity": {c: -0.1}, "reaction": f"{w}*(3 - {w} - {c}/2)"}
            for w, c in zip(names, [*names[1:], names[0]], strict=True)
        },
        walls={"left": {w: {"value": 2} for w in names}},
        mesh={"box": [cells * SPACING] * 2, "cells": [cells] * 2},
        initial={w: f"2 + {(-1) ** n}*{pattern}" for n, w in enumerate(names)},
        time={"step": step, "end": (WARM_STEPS + TIMED_STEPS) * step},
    )


def system(count: int, cells: int) -> dict[str, float]:
    chemorep.Simulation(ring(2, 4)).advance()  # loads the libraries
    before, simulation, times = resident_bytes(), chemorep.Simulation(ring(count, cells)), []
    for _ in range(WARM_STEPS + TIMED_STEPS):
        started = time.process_time()
        simulation.advance()
        times.append(time.process_time() - started)
    return {
        "fields": count,
        "vertices": (cells + 1) ** 2,
        "iterations": simulation.history["iterations"][-TIMED_STEPS:].mean(),
        "seconds": statistics.median(times[WARM_STEPS:]),
        "MB": (peak_bytes(simulation) - before) / 1e6,
    }


def fields() -> Part:
    """A step of SG with the default solver, for a ring of species: each grows logistically, is
    drawn to the next one and competes with it, and is held at one wall. h = 1/16 and k = h²/4 stay
    fixed while the square grows. Each row has a process of its own. Its seconds are processor time,
    which other work on the cores disturbs less than the clock's: the median of four steps after
    three. Its memory is the peak, less what the process holds after a tiny run. An unknown is one
    field at one vertex. The targets allow 20 % for the scatter of such measurements."""
    sizes = [(2, SMALL), (4, SMALL), (10, SMALL), (2, LARGE), (10, LARGE)]
    table = pd.DataFrame(measured(*size, module="fields") for size in sizes)
    unknowns = table["fields"] * table["vertices"]
    table["μs an unknown"] = 1e6 * table["seconds"] / unknowns
    table["kB an unknown"] = 1e3 * table["MB"] / unknowns
    targets = {}
    for what, column in (("time", "μs an unknown"), ("memory", "kB an unknown")):
        each = table.pivot(index="fields", columns="vertices", values=column)
        for change, ratios in (
            ("from 2 fields to 10", each.loc[10] / each.loc[2]),
            ("on ten times the vertices", (each.iloc[:, 1] / each.iloc[:, 0]).dropna()),
        ):
            target = f"the {what} for an unknown grows at most {SCATTER} times {change}"
            targets[target] = Finding.at_most(ratios, SCATTER, "largest ratio")
    return table.round({"MB": 0}).round(2), targets


if __name__ == "__main__":
    arguments = sys.argv[1:]
    del sys.argv[1:]  # PETSc would take them for its own
    print(json.dumps(system(*map(int, arguments))))
