"""Drops in the initial data that fall between the points of the quadrature."""

import math
import warnings

import numpy as np
from firedrake import Function, MeshGeometry, TestFunction
from ufl import Measure, replace
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from chemorep.errors import ResolutionWarning
from chemorep.fem.arrays import values
from chemorep.fem.assembly.kernels import KeptForm
from chemorep.fem.geometry.bounds import Bounds
from chemorep.fem.geometry.cells import cell_vertices, local_edges
from chemorep.meshes.simplices import volumes
from chemorep.model import Array
from chemorep.simulation.data.noise import noise_means

ALLOWED_ERROR = 0.01
# No part of a cell may hide more than this share of the integral: at first, and once in doubt.
_HIDDEN, _HIDDEN_IN_DOUBT = 1e-4, 1e-6
_MOST_HALVINGS = 300_000


def check_mass(field: Function, data: Expr, exact: Measure, rule: Measure | None = None) -> None:
    """Warn if the density that was made from `data` has another integral. For noisy data, whose
    integral is random, it is what the quadrature `rule` makes of them without their noise."""
    space, means = field.function_space(), noise_means(data)
    if extract_coefficients(data := replace(data, means)):
        return
    if means:
        found = float(KeptForm(data * rule)()) if extract_domains(data) else math.nan
    else:
        found = field.comm.allreduce(KeptForm(TestFunction(space) * exact)() @ values(field))
    try:
        wanted = integral(Bounds(data * getattr(exact, "factor", 1)), space.mesh(), found)
    except NotImplementedError:
        return
    if abs(found - wanted) > ALLOWED_ERROR * wanted > 0:
        name, error = field.name(), found / wanted - 1
        warnings.warn(
            f"the mesh does not resolve {name}₀: its integral is {wanted:.3g}, but the run starts "
            f"with {found:.3g}, which is {100 * abs(error):.{2 if abs(error) < 0.9 else 4}g} % "
            f"{'more' if error > 0 else 'less'}. Refine the mesh, or widen the peaks of {name}₀",
            ResolutionWarning,
            stacklevel=2,
        )


def integral(bounds: Bounds, mesh: MeshGeometry, guess: float) -> float:
    """Cells are halved while the bounds leave room for a drop in them, however narrow it is."""
    total, random = mesh.comm.allreduce, np.random.default_rng(0)
    parts = cell_vertices(mesh)
    sizes = volumes(parts)
    means, spreads = _means_and_spreads(bounds, parts, random)
    halvings = 0
    while True:
        estimate = float(total(sizes @ means))
        agrees = abs(estimate - guess) <= ALLOWED_ERROR / 3 * estimate
        split = sizes * spreads > (_HIDDEN if agrees else _HIDDEN_IN_DOUBT) * abs(estimate)
        count = total(int(split.sum()))
        halvings += max(count, 1000)  # which also ends the halving towards a single point
        if not count or halvings > _MOST_HALVINGS:
            return estimate
        halves = _halves(parts[split])
        new = halves, np.tile(sizes[split] / 2, 2), *_means_and_spreads(bounds, halves, random)
        parts, sizes, means, spreads = (
            np.concatenate([old[~split], added])
            for old, added in zip((parts, sizes, means, spreads), new, strict=True)
        )


def _means_and_spreads(
    bounds: Bounds, simplices: Array, random: np.random.Generator
) -> tuple[Array, Array]:
    """The points are random, so that no wave can fall in step with them."""
    turns = range(simplices.shape[1] if len(simplices) < 100_000 else 1)
    batches = np.array_split(simplices, 1 + len(simplices) // 20_000)  # that fit in the cache
    means, spreads = zip(*(_of_batch(bounds, each, turns, random) for each in batches), strict=True)
    return np.concatenate(means), np.concatenate(spreads)


def _of_batch(
    bounds: Bounds, simplices: Array, turns: range, random: np.random.Generator
) -> tuple[Array, Array]:
    corners = np.ascontiguousarray(simplices.transpose(1, 2, 0))
    weights = random.dirichlet(np.ones(len(corners)), len(simplices)).T[:, None]
    points = ((np.roll(weights, n, axis=0) * corners).sum(axis=0) for n in turns)
    samples = np.nan_to_num([bounds(x, x)[0] for x in points], posinf=0, neginf=0)
    low, high = bounds(corners.min(axis=0), corners.max(axis=0))
    with np.errstate(all="ignore"):
        spreads = np.where(high - low < math.inf, high - low, np.ptp(samples, axis=0))
    return samples.mean(axis=0), np.minimum(spreads, 1e150)


def _halves(simplices: Array) -> Array:
    """Each is cut at the middle of its longest edge."""
    ends, rows = np.array(local_edges(simplices.shape[2])), np.arange(len(simplices))
    edges = simplices[:, ends[:, 0]] - simplices[:, ends[:, 1]]
    i, j = ends[(edges**2).sum(axis=2).argmax(axis=1)].T
    first, second = simplices.copy(), simplices.copy()
    first[rows, i] = second[rows, j] = (simplices[rows, i] + simplices[rows, j]) / 2
    return np.concatenate([first, second])
