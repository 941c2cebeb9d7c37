"""Cells that follow an elliptic signal, in FiPy: python fipy_adapter.py PROBLEM RESULT."""

import json
import sys
from pathlib import Path

import fipy
import numpy as np

problem = json.loads(Path(sys.argv[1]).read_text())
(nx, ny), (lx, ly) = problem["cells"], problem["box"]
mesh = fipy.Grid2D(nx=nx, ny=ny, dx=lx / nx, dy=ly / ny)
x, y = mesh.cellCenters.value
data = sum(a * np.cos(kx * x + sx) * np.cos(ky * y + sy) for a, kx, sx, ky, sy in problem["u0"])
u, v = fipy.CellVariable(mesh, value=np.maximum(data, 0)), fipy.CellVariable(mesh, value=0.0)

drift = fipy.ExponentialConvectionTerm(problem["sensitivity"] * v.faceGrad)
cells = fipy.TransientTerm() == fipy.DiffusionTerm(problem["diffusivity"]) + drift
decay = fipy.ImplicitSourceTerm(problem["decay_rate"])
signal = decay == fipy.DiffusionTerm(problem["signal_diffusivity"]) + problem["production_rate"] * u
# With its default tolerance FiPy would skip a step that changes little.
solver = fipy.LinearLUSolver(tolerance=1e-15, iterations=2)


def table(t):
    return np.c_[np.full(x.size, t), x, y, u.value, v.value, mesh.cellVolumes]


signal.solve(v, solver=solver)
start = table(0)
for _ in range(problem["steps"]):
    cells.solve(u, dt=problem["step"], solver=solver)
    signal.solve(v, solver=solver)
rows = np.r_[start, table(problem["steps"] * problem["step"])]
np.savetxt(sys.argv[2], rows, header="t x y u v weight")
