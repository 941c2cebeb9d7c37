"""The problem `spots` in py-pde, in an environment of its own: py_pde_spots.py CELLS FILE.npz."""

import sys
import time

import numpy as np
import pde

WAVES = "0.1*cos(7*pi*x/3) + 0.1*cos(4*pi*x/3)*cos(2*pi*y) + 0.05*cos(pi*x)*cos(7*pi*y/3)"
DRIFT = "17*(dot(gradient(u), gradient(v)) + u*laplace(v))"

cells = int(sys.argv[1])
grid = pde.CartesianGrid([[0, 3], [0, 3]], cells)
start = [pde.ScalarField.from_expression(grid, f"1 + {WAVES}"), pde.ScalarField(grid, 1 / 32)]
equations = {"u": f"0.0625*laplace(u) - {DRIFT} + 7*u*(1 - u)", "v": "laplace(v) - 32*v + u"}
# Nearly the longest explicit step that is stable.
step = 10 / np.ceil(10 / (1.96 / (8 * (cells / 3) ** 2 + 32)))
state = pde.FieldCollection(start)
solver = pde.EulerSolver(pde.PDE(equations, bc={"derivative": 0}), backend="numba", adaptive=False)
advance = solver.make_stepper(state, step)
# Numba compiles in the first call, which py-pde's own profiler counts as solving.
advance(state, 0.0, step)
started = time.perf_counter()
advance(state, step, 10.0)
seconds = time.perf_counter() - started
np.savez(
    sys.argv[2],
    points=grid.cell_coords.reshape(-1, 2),
    u=state[0].data.ravel(),
    steps=solver.info["steps"],
    seconds=seconds,
)
