"""Jumps and thin fronts in initial data."""

import warnings
from collections.abc import Callable

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from ufl.algorithms import extract_coefficients
from ufl.algorithms.analysis import has_type
from ufl.core.expr import Expr

from chemorep.errors import ResolutionWarning
from chemorep.fem.arrays import is_periodic, store, values
from chemorep.fem.geometry.cells import cell_corner, local_edges
from chemorep.fem.internals import kept_assembly
from chemorep.meshes.boundary import show_point
from chemorep.model import Array
from chemorep.problem.case import CaseError

Evaluator = Callable[[Array], Array]


def _in_each_cell(field: Expr, mesh: fd.MeshGeometry) -> Evaluator:
    """Evaluates UFL at one given point of each cell. A Function in it counts by its middle."""
    where = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0))
    found = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    moved = ufl.replace(field, {ufl.SpatialCoordinate(mesh): where})
    evaluate = kept_assembly(fd.interpolate(moved, found.function_space()), found)

    def at(points: Array) -> Array:
        store(where, points.reshape(-1))
        return values(evaluate()).copy()

    return at


def check_gradient(name: str, data: Expr, mesh: fd.MeshGeometry, typed: Evaluator | None) -> None:
    """For a projection that is made from the gradient. It would not see a jump at all, and its
    quadrature misjudges a front far thinner than a cell. `typed` evaluates a formula, faster."""
    at, corners = typed or _in_each_cell(data, mesh), range(mesh.geometric_dimension + 1)
    corner_values = np.column_stack([at(cell_corner(mesh, i)) for i in corners])
    low, high = (
        mesh.comm.allreduce(pick(corner_values, initial=start), op=op)
        for pick, start, op in ((np.min, np.inf, MPI.MIN), (np.max, -np.inf, MPI.MAX))
    )
    jump, front = (share * (high - low) + 1e-13 * abs(high) for share in (1e-6, 0.05))
    advice = "or use UVpos or UVany, or v_lumped = true with UV or UVeps"
    refusal = f"but this scheme starts from its gradient. Smooth it, as with tanh, {advice}"
    by_cell = any(f.ufl_element() not in ufl.H1 for f in extract_coefficients(data))
    by_cell = by_cell or is_periodic(mesh)
    if by_cell and fd.assemble((ufl.jump(data) ** 2 - fd.Constant(jump**2)) * fd.dS(degree=2)) > 0:
        raise CaseError(f"jumps between cells or at a periodic seam, {refusal}", ("initial", name))
    may_jump = has_type(data, ufl.classes.Conditional) or has_type(data, ufl.classes.Atan2)
    if not (may_jump or mesh.comm.allreduce(int((np.ptp(corner_values, axis=1) > front).any()))):
        return
    for point in _steep_points(at, mesh, 50, jump) if may_jump else ():
        raise CaseError(f"jumps at {show_point(point)}, {refusal}", ("initial", name))
    for point in _steep_points(at, mesh, 4, front, share=0.4, prunes=bool(typed))[:1]:
        warnings.warn(
            f"the mesh does not resolve ∇{name}₀ at {show_point(point)}, so its projection gets "
            f"the height of that front wrong. Refine the mesh or widen the front, {advice}",
            ResolutionWarning,
            stacklevel=2,
        )


def _steep_points(
    at: Evaluator,
    mesh: fd.MeshGeometry,
    halvings: int,
    least: float,
    share: float = 0.0,
    prunes: bool = False,
) -> Array:
    """Halve each edge again and again towards the larger change of the field. These are the points
    where more than `least` is left of it, and more than a `share` of the whole edge's. With
    `prunes`, which needs an evaluator for any points, an edge is dropped once less is left."""
    steep = []
    for i, j in local_edges(mesh.geometric_dimension):
        starts, ends = cell_corner(mesh, i), cell_corner(mesh, j)
        first, last = at(starts), at(ends)
        bound = np.maximum(least, share * np.abs(last - first))
        for _ in range(halvings):
            middles = (starts + ends) / 2
            middle = at(middles)
            early = np.abs(middle - first) > np.abs(last - middle)
            starts[~early], ends[early] = middles[~early], middles[early]
            first, last = np.where(early, first, middle), np.where(early, middle, last)
            if prunes:
                left = np.flatnonzero(np.abs(last - first) > bound)
                starts, ends, first, last, bound = (
                    x[left] for x in (starts, ends, first, last, bound)
                )
        steep.append(starts[np.abs(last - first) > bound][:1])
    return np.concatenate(mesh.comm.allgather(np.concatenate(steep)))
