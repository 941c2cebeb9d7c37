"""The model's energy, from a code's values at its points."""

import math

import numpy as np

from chemorep.diagnosis.problem import BoxProblem, Sample
from chemorep.model.coefficients import ATTRACTION


def _squared_gradient(sample: Sample, problem: BoxProblem) -> float:
    """∫|∇v|² by differences between neighbours; nan unless the points form a grid."""
    keys = np.round(sample.points / problem.box, 5)
    axes = [np.unique(column, return_index=True, return_inverse=True) for column in keys.T]
    grid = np.full([len(distinct) for distinct, _, _ in axes], math.nan)
    if grid.size != len(sample.v):
        return math.nan
    grid[tuple(places for _, _, places in axes)] = sample.v
    gaps, widths = [], []
    for n, (_, first, _) in enumerate(axes):
        x, side = sample.points[first, n], problem.box[n]
        gaps.append(np.diff(x, append=x[0] + side))  # the last one crosses the seam
        ends = (
            (x[0] - gaps[n][-1] / 2, x[-1] + gaps[n][-1] / 2) if problem.periodic[n] else (0, side)
        )
        widths.append(np.diff([ends[0], *(x[1:] + x[:-1]) / 2, ends[1]]))
    total = 0.0
    for n, gap in enumerate(gaps):
        inverse = 1 / np.maximum(gap, 1e-300)
        inverse[-1] *= problem.periodic[n] and gap[-1] > 1e-5 * problem.box[n]
        conductance = math.prod(np.ix_(*widths[:n], inverse, *widths[n + 1 :]))
        total += float((conductance * (np.roll(grid, -1, n) - grid) ** 2).sum())
    return total


def energy_of(sample: Sample, problem: BoxProblem, noise: float) -> tuple[float, float, float]:
    """Its value, the size of its terms, and what a relative `noise` in u and v can do to it."""
    model, u, v = problem.model, np.maximum(sample.u, 0), sample.v
    attracts = model.energy_law == ATTRACTION
    # An elliptic signal need not be known at the start.
    if not model.energy_law or (model.elliptic_signal and attracts and sample.t == 0):
        return math.nan, math.nan, math.nan
    if sample.energy is not None:
        size = abs(sample.energy) + abs(float(sample.weights @ u)) * (model.p == 1)
        return sample.energy, size, 10 * noise * size
    local = [u**model.p / (model.p - 1)] if model.p > 1 else [u * np.log(u + 1e-300), -u]
    weight = abs(model.signal_weight) / 2
    if attracts:
        local = [*(model.D * term for term in local), model.chi * u * v, weight * model.beta * v**2]
        weight *= model.delta
    elif model.elliptic_signal:
        weight = 0.0
    gradient = _squared_gradient(sample, problem) if weight else 0.0
    size = np.abs(local).sum(axis=0) @ sample.weights + weight * gradient
    ripple = 2 * noise * np.abs(v).max() * np.linalg.norm(1 / problem.widths)
    ripple *= math.sqrt(math.prod(problem.box))
    doubt = 10 * noise * size + weight * ripple * (2 * math.sqrt(gradient) + ripple)
    return np.sum(local, axis=0) @ sample.weights + weight * gradient, size, doubt
