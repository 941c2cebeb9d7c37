"""Measurements that need a process of their own. Each prints one line of JSON.

python -m benchmarks.measure step SCHEME DIMENSION CELLS [RATIO] | mesh-checks CELLS
    | peak SCHEME CELLS | long-runs | sweep
"""

import itertools
import json
import resource
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import chemorep
from chemorep import paper
from chemorep.meshes.soundness import check_cells
from chemorep.problem.catalogue import SCHEMES
from chemorep.problem.description import Description
from chemorep.sweeps import worker

WARM_STEPS, TIMED_STEPS = 3, 4
SPACING = 1 / 16
ZEROS = {"u": "max(0, 30*(x - 1.5))"}


def tiled_case(scheme: str, dimension: int, cells: int, ratio: float) -> chemorep.Case:
    """The energy problem's pattern, repeated over a box that grows with the mesh; k = ratio·h².

    h, k and so the work for each unknown are then the same at every size.
    """
    pattern = "*".join(f"cos(2*pi*{axis})" for axis in "xyz"[:dimension])
    step = ratio * SPACING**2
    return paper.energy_case(
        scheme,
        eps=1e-4,
        mesh={"box": [cells * SPACING] * dimension, "cells": [cells] * dimension},
        initial={"u": f"2 + {pattern}", "v": f"2 - {pattern}"},
        time={"step": step, "end": (WARM_STEPS + TIMED_STEPS) * step},
        solver=None,
    )


def resident_bytes() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()


def unknowns(simulation: chemorep.Simulation) -> int:
    return sum(field.function_space().dim() for field, _ in simulation.scheme.time_levels)


def peak_bytes(simulation: chemorep.Simulation) -> int:
    return simulation.mesh.comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss) * 1024


def step(scheme: str, dimension: str, cells: str, ratio: str = "0.016") -> dict[str, float]:
    simulation = chemorep.Simulation(tiled_case(scheme, int(dimension), int(cells), float(ratio)))
    times = []
    for _ in range(WARM_STEPS + TIMED_STEPS):
        started = time.perf_counter()
        simulation.advance()
        times.append(time.perf_counter() - started)
    mass, comm = simulation.history["mass"], simulation.mesh.comm
    return {
        "unknowns": unknowns(simulation),
        "seconds": sum(sorted(times[WARM_STEPS:])[1:-1]) / (TIMED_STEPS - 2),
        "iterations": simulation.history["iterations"][-TIMED_STEPS:].mean(),
        "peak_bytes": peak_bytes(simulation),
        "mass_drift": (mass / mass[0] - 1).abs().max(),
        "rank": comm.rank,
    }


def mesh_checks(cells: str) -> dict[str, float]:
    chemorep.Simulation(tiled_case("UV", 2, 4, 0.016))  # so that no kernel is compiled below
    started = time.perf_counter()
    coordinates = chemorep.Simulation(tiled_case("UV", 2, int(cells), 0.016)).mesh.coordinates
    set_up = time.perf_counter() - started
    check_cells(coordinates.dat.data_ro, coordinates.cell_node_map().values.astype(int))
    return {"set_up": set_up, "checks": time.perf_counter() - started - set_up}


def peak(scheme: str, cells: str) -> dict[str, float]:
    simulation = chemorep.Simulation(tiled_case(scheme, 3, int(cells), 0.016))
    simulation.advance()
    return {"unknowns": unknowns(simulation), "peak_bytes": peak_bytes(simulation)}


def long_runs() -> dict[str, Any]:
    rows = []
    for scheme, adaptive in itertools.product(SCHEMES, (False, True)):
        case = paper.energy_case(scheme, eps=1e-4, cells=[16, 16], solver=None, end=1)
        if scheme in ("UVpos", "UVany"):
            case = case.vary(**paper.positivity_case().as_dict()["initial"] | ZEROS, step=1e-6)
        if adaptive:
            case = case.vary(tolerance=1e-2, fields_interval=2.7 * case.time.step)
        simulation = chemorep.Simulation(case)
        _ = simulation.solver.newton  # or the first step that needs it would seem to leak
        for _ in range(100):
            simulation.advance()
        before = resident_bytes()
        added = [simulation.advance() for _ in range(1000)]
        history = sum(sys.getsizeof(row) + 32 * len(row) + 16 for row in added)
        growth = max(simulation.mesh.comm.allgather(resident_bytes() - before - history))
        rows.append(
            {"over": f"{scheme}, {'adaptive' if adaptive else 'fixed'}", "growth": growth / 1e6}
        )
    return {"rows": rows, "rank": simulation.mesh.comm.rank}


def sweep() -> dict[str, float]:
    """Growth of one worker over forty runs, after ten that fill its caches."""
    sizes = []
    with tempfile.TemporaryDirectory() as folder:
        for number in range(50):
            scheme = ("UVeps", "US0")[number % 2]
            case = paper.positivity_case(
                scheme, p=1.2 + number / 100, eps=1e-4, cells=[40, 40], end=2e-5
            )
            run = Description.of(case.vary(method=("picard", "newton")[number // 2 % 2]), {})
            worker.compute(worker.Job(run, Path(folder, str(number)), b"", ".", sys.path.copy()))
            sizes.append(resident_bytes())
    return {"growth_bytes": max(sizes[-10:]) - max(sizes[:10]), "resident_bytes": sizes[9]}


if __name__ == "__main__":
    name, *arguments = sys.argv[1:]
    del sys.argv[1:]
    result = globals()[name.replace("-", "_")](*arguments)
    if not result.pop("rank", 0):
        print(json.dumps(result))
