"""The data u and v of a case as UFL, and the check that they are finite and not negative."""

import firedrake as fd
import numpy as np
import ufl
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from chemorep.fem.arrays import values
from chemorep.fem.geometry import cell_vertices, local_edges
from chemorep.problem.case import CaseError, Fields
from chemorep.problem.expression import as_ufl, can_jump, jumps_between
from chemorep.problem.formula import parse


def on_mesh(expression: Expr | float, mesh: fd.MeshGeometry) -> Expr:
    """An expression that UFL can differentiate in space, even if it is constant there."""
    expression = ufl.as_ufl(expression)
    if extract_domains(expression):
        return expression
    return expression + fd.Constant(0.0) * ufl.SpatialCoordinate(mesh)[0]


def formulas_as_ufl(fields: Fields, section: str, x: Expr, t: Expr, p: Expr) -> tuple[Expr, Expr]:
    variables = (*"xyz"[: len(x)], "t", "p")
    expressions = []
    for name, text in (("u", fields.u), ("v", fields.v)):
        try:
            expressions.append(as_ufl(parse(text, variables), x, t, p))
        except (ValueError, ArithmeticError) as error:
            raise CaseError(str(error), (section, name)) from None
    return expressions[0], expressions[1]


def sampling_space(mesh: fd.MeshGeometry) -> fd.FunctionSpace:
    """Nodes at which to look at data: the coarser the mesh, the more of them in a cell."""
    cells = mesh.comm.allreduce(mesh.cell_set.size)
    return fd.FunctionSpace(mesh, "CG", 4 if cells < 4000 else 2 if cells < 100_000 else 1)


def require_admissible(samples: fd.Function, place: tuple[str, str], when: str = "") -> None:
    """Refuse samples that are not finite, or negative by more than the round-off of a zero."""
    local = values(samples)
    ranked = np.append(np.where(np.abs(local) < 1e100, local, -np.inf), np.inf)
    extremes = samples.comm.allgather((ranked.min(), ranked[:-1].max(initial=0.0)))
    lowest, highest = min(low for low, _ in extremes), max(high for _, high in extremes)
    if lowest >= -1e-14 * highest:
        return
    mesh, degree = samples.function_space().mesh(), samples.ufl_element().degree()
    nodes = fd.Function(fd.VectorFunctionSpace(mesh, "CG", degree))
    points = nodes.interpolate(mesh.coordinates).dat.data_ro.reshape(-1, mesh.geometric_dimension)
    found = samples.comm.allgather(points[ranked[:-1] == lowest][:1])
    where = _point(np.concatenate(found)[0])
    fault = "is not finite (or beyond 1e100)" if np.isinf(lowest) else f"is negative, {lowest:.3g},"
    raise CaseError(f"{fault} at {where}{when}; it must be finite and ≥ 0", place)


def require_continuous_v(fields: Fields, mesh: fd.MeshGeometry, p: float) -> None:
    """For the projections that are made from ∇v₀, which would not see a jump at all."""
    tree = parse(fields.v)
    if not can_jump(tree):
        return
    vertices, pairs = cell_vertices(mesh), local_edges(mesh.geometric_dimension)
    found = [jumps_between(tree, vertices[:, i], vertices[:, j], p)[:1] for i, j in pairs]
    jumps = np.concatenate(mesh.comm.allgather(np.concatenate(found)))
    if len(jumps):
        raise CaseError(
            f"jumps at {_point(jumps[0])}, but this scheme starts from its gradient. Smooth it, as "
            "with tanh, or use UVpos, or v_lumped = true with UV or UVeps",
            ("initial", "v"),
        )


def _point(coordinates: np.ndarray) -> str:
    return "(" + ", ".join(f"{coordinate:.4g}" for coordinate in coordinates) + ")"
