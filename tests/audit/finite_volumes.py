"""A code to audit, and to plant bugs in: finite_volumes.py PROBLEM RESULT [OPTION ...].

It is explicit, central, of order 1 in time and at the cells' centres, unless the options say
upwind, vertices, averages, periodic, elliptic, heun, implicit or midpoint.
"""

import json
import sys
from pathlib import Path

import numpy as np

problem, options = json.loads(Path(sys.argv[1]).read_text()), sys.argv[3:]
box, cells, k, steps = (problem[key] for key in ("box", "cells", "step", "steps"))
widths = np.divide(box, cells)
at_vertices, periodic = "vertices" in options, "periodic" in options
axes = [(np.arange(n + at_vertices) + 0.5 * (not at_vertices)) for n in cells]
points = np.stack(np.meshgrid(*map(np.multiply, axes, widths), indexing="ij"), axis=-1)
shares = np.ix_(*(np.where((i == 0) | (i == n), 0.5, 1) for i, n in zip(axes, cells, strict=True)))
weights = np.prod(np.broadcast_arrays(*shares), axis=0) * widths.prod()


def term(key, u, v, t):
    value = problem.get(key, 0)
    if isinstance(value, str):
        value = eval(
            value.replace("^", "**"), problem | {"u": u, "v": v, "t": t, "x": points[..., 0]}
        )
    return value + 0 * u


def rates(u, v, t):
    D, chi = term("diffusivity", u, v, t), term("sensitivity", u, v, t)
    du = term("reaction", u, v, t)
    dv = problem["production_rate"] * abs(u) ** problem["p"] - problem["decay_rate"] * v
    dv += term("signal_reaction", u, v, t)
    for axis, h in enumerate(widths):
        u_next, v_next, D_next, chi_next = (np.roll(w, -1, axis) for w in (u, v, D, chi))
        velocity = -(chi + chi_next) / 2 * (v_next - v) / h
        carried = np.where(velocity > 0, u, u_next) if "upwind" in options else (u + u_next) / 2
        of_u = (D + D_next) / 2 * (u_next - u) / h - velocity * carried
        of_v = problem["signal_diffusivity"] * (v_next - v) / h
        for rate, flux in ((du, of_u), (dv, of_v)):
            np.moveaxis(flux, axis, 0)[-1] *= periodic
            rate += (flux - np.roll(flux, 1, axis)) / (h * shares[axis])
    return np.array([du, dv])


def root(residual, w, inverses={}):  # noqa: B006
    """By the chord method, with the Jacobian of the first call. It is dense, so for 1D."""
    if w.shape not in inverses:
        nudges = 1e-6 * np.eye(w.size).reshape(-1, *w.shape)
        columns = [(residual(w + nudge) - residual(w)).ravel() / 1e-6 for nudge in nudges]
        inverses[w.shape] = np.linalg.inv(np.transpose(columns))
    for _ in range(100):
        w = w - (change := inverses[w.shape] @ residual(w).ravel()).reshape(w.shape)
        if abs(change).max() < 1e-12:
            return w
    sys.exit("no convergence")


def with_signal(w, t):
    if "elliptic" not in options:
        return w
    return np.array([w[0], root(lambda v: rates(w[0], v, t)[1], w[1])])


def step(w, t):
    if "implicit" in options:
        return root(lambda new: new - w - k * rates(*new, t + k), w)
    if "midpoint" in options:
        return root(lambda new: new - w - k * rates(*(new + w) / 2, t + k / 2), w)
    new = with_signal(w + k * rates(*w, t), t + k)
    return (w + new + k * rates(*new, t + k)) / 2 if "heun" in options else new


def data(rows):
    mean = np.sinc if "averages" in options else np.ones_like
    waves = (
        r[0]
        * np.cos(points * r[1::2] + r[2::2]).prod(-1)
        * mean(widths * r[1::2] / 2 / np.pi).prod()
        for r in rows
    )
    return np.maximum(sum(waves), 0)


def table(t, w):
    return np.c_[
        0 * weights.ravel() + t, points.reshape(-1, len(box)), w.reshape(2, -1).T, weights.ravel()
    ]


w = with_signal(np.array([data(problem["u0"]), data(problem["v0"])]), 0)
start = table(0, w)
for n in range(steps):
    w = step(w, n * k)
header = " ".join(["t", *"xyz"[: len(box)], "u v weight"])
np.savetxt(sys.argv[2], np.r_[start, table(steps * k, w)], fmt="%.17g", header=header)
