"""Keller and Segel's model on a ring, in py-pde: python py_pde_adapter.py PROBLEM RESULT."""

import json
import os
import sys
from pathlib import Path

import numpy as np

os.environ["NUMBA_DISABLE_JIT"] = "1"  # compiling would take longer than these small runs
import pde

problem = json.loads(Path(sys.argv[1]).read_text())
grid = pde.CartesianGrid([[0, side] for side in problem["box"]], problem["cells"], periodic=True)
names = ("diffusivity", "sensitivity", "signal_diffusivity", "decay_rate", "production_rate")
equations = pde.PDE(
    {
        "u": "diffusivity*laplace(u) + sensitivity*divergence(u*gradient(v))",
        "v": "signal_diffusivity*laplace(v) - decay_rate*v + production_rate*u",
    },
    consts={name: problem[name] for name in names},
)


def field(rows):
    total = sum(r[0] * np.cos(grid.cell_coords * r[1::2] + r[2::2]).prod(-1) for r in rows)
    return pde.ScalarField(grid, np.maximum(total, 0))


def table(t, state):
    x, (u, v) = grid.cell_coords.ravel(), (each.data.ravel() for each in state)
    return np.c_[np.full(u.size, t), x, u, v, grid.cell_volumes.ravel()]


start = pde.FieldCollection([field(problem["u0"]), field(problem["v0"])])
end = problem["steps"] * problem["step"]
state = equations.solve(start, end, problem["step"], tracker=None, backend="numpy", adaptive=False)
np.savetxt(sys.argv[2], np.r_[table(0, start), table(end, state)], header="t x u v weight")
