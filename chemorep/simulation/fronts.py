"""Jumps and thin fronts in v₀."""

import warnings

import firedrake as fd
import numpy as np
import ufl
from firedrake.interpolation import get_interpolator
from mpi4py import MPI
from ufl.algorithms import extract_coefficients
from ufl.algorithms.analysis import has_type
from ufl.core.expr import Expr

from chemorep.errors import ResolutionWarning
from chemorep.fem.arrays import cell_nodes, store, values
from chemorep.fem.geometry import cell_vertices, local_edges
from chemorep.model import Array
from chemorep.problem.case import CaseError
from chemorep.simulation.data import point_text


def check_gradient(v0: Expr, mesh: fd.MeshGeometry) -> None:
    """For the projections that are made from ∇v₀. They would not see a jump at all, and their
    quadrature misjudges a front far thinner than a cell."""
    at_vertices = fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(v0)
    corner_values = at_vertices.dat.data_ro_with_halos[cell_nodes(at_vertices.function_space())]
    low, high = (
        mesh.comm.allreduce(pick(corner_values, initial=start), op=op)
        for pick, start, op in ((np.min, np.inf, MPI.MIN), (np.max, -np.inf, MPI.MAX))
    )
    jump, front = 1e-6 * (high - low) + 1e-13 * high, 0.05 * (high - low) + 1e-13 * high
    advice = "or use UVpos or UVany, or v_lumped = true with UV or UVeps"
    refusal = f"but this scheme starts from its gradient. Smooth it, as with tanh, {advice}"
    by_cell = any(f.ufl_element() not in ufl.H1 for f in extract_coefficients(v0))
    if by_cell and fd.assemble((ufl.jump(v0) ** 2 - fd.Constant(jump**2)) * fd.dS(degree=2)) > 0:
        raise CaseError(f"jumps between cells, {refusal}", ("initial", "v"))
    may_jump = has_type(v0, ufl.classes.Conditional) or has_type(v0, ufl.classes.Atan2)
    if not (may_jump or mesh.comm.allreduce(int((np.ptp(corner_values, axis=1) > front).any()))):
        return
    for point in _steep_points(v0, mesh, 50, jump) if may_jump else ():
        raise CaseError(f"jumps at {point_text(point)}, {refusal}", ("initial", "v"))
    for point in _steep_points(v0, mesh, 4, front, share=0.4)[:1]:
        warnings.warn(
            f"the mesh does not resolve ∇v₀ at {point_text(point)}, so its projection gets the "
            f"height of that front wrong. Refine the mesh or widen the front, {advice}",
            ResolutionWarning,
            stacklevel=2,
        )


def _steep_points(
    field: Expr, mesh: fd.MeshGeometry, halvings: int, least: float, share: float = 0.0
) -> Array:
    """Halve each edge again and again towards the larger change of the field. These are the points
    where more than `least` is left of it, and more than a `share` of the whole edge's."""
    where = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0))
    found = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    moved = ufl.replace(field, {ufl.SpatialCoordinate(mesh): where})
    interpolator = get_interpolator(fd.interpolate(moved, found.function_space()))

    def at(points: Array) -> Array:
        store(where, points.reshape(-1))
        return values(interpolator.assemble(tensor=found)).copy()

    vertices, steep = cell_vertices(mesh), []
    for i, j in local_edges(mesh.geometric_dimension):
        starts, ends = vertices[:, i], vertices[:, j]
        first, last = at(starts), at(ends)
        bound = np.maximum(least, share * np.abs(last - first))
        for _ in range(halvings):
            middles = (starts + ends) / 2
            middle = at(middles)
            early = np.abs(middle - first) > np.abs(last - middle)
            starts, first = (
                np.where(early[:, None], starts, middles),
                np.where(early, first, middle),
            )
            ends, last = np.where(early[:, None], middles, ends), np.where(early, middle, last)
        steep.append(starts[np.abs(last - first) > bound][:1])
    return np.concatenate(mesh.comm.allgather(np.concatenate(steep)))
