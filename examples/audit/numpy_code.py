"""Keller and Segel's model by explicit finite volumes: python numpy_code.py PROBLEM RESULT.

The drift is upwinded, so the order is 1 in space, and u stays ≥ 0 for short steps.
"""

import json
import sys
from pathlib import Path

import numpy as np


def divergence(flux, axis, h):
    """Of a flux on the inner faces. Nothing crosses a wall."""
    return np.diff(flux, axis=axis, prepend=0, append=0) / h


def step(u, v, k, widths, model):
    du = np.zeros_like(u)
    dv = model["production_rate"] * u - model["decay_rate"] * v
    for axis, h in enumerate(widths):
        slope_u, slope_v = np.diff(u, axis=axis) / h, np.diff(v, axis=axis) / h
        velocity = -model["sensitivity"] * slope_v
        upwind = np.where(velocity > 0, np.delete(u, -1, axis), np.delete(u, 0, axis))
        du += divergence(model["diffusivity"] * slope_u - velocity * upwind, axis, h)
        dv += divergence(model["signal_diffusivity"] * slope_v, axis, h)
    return u + k * du, v + k * dv


# The rest is the adapter: it reads the problem, and writes the result.
problem = json.loads(Path(sys.argv[1]).read_text())
widths = np.divide(problem["box"], problem["cells"])
axes = [(np.arange(n) + 0.5) * h for n, h in zip(problem["cells"], widths, strict=True)]
centres = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


def data(rows):
    return np.maximum(sum(r[0] * np.cos(centres * r[1::2] + r[2::2]).prod(-1) for r in rows), 0)


def table(t, u, v):
    return np.c_[np.full(u.size, t), centres.reshape(u.size, -1), u.ravel(), v.ravel(), weights]


u, v = data(problem["u0"]), data(problem["v0"])
weights = np.full(u.size, widths.prod())
start = table(0, u, v)
for _ in range(problem["steps"]):
    u, v = step(u, v, problem["step"], widths, problem)
rows = np.r_[start, table(problem["steps"] * problem["step"], u, v)]
header = ",".join(["t", *"xyz"[: len(axes)], "u", "v", "weight"])
np.savetxt(sys.argv[2], rows, delimiter=",", header=header, comments="")
