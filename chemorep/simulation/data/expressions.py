"""The data of a case as UFL, and the check that they are finite and not negative."""

from collections.abc import Callable, Iterable
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from chemorep.errors import InputError
from chemorep.fem.arrays import node_points, values
from chemorep.fem.assembly.cell_loop import CellLoop
from chemorep.fem.internals import owned_cells
from chemorep.meshes.boundary import show_point
from chemorep.model import Array
from chemorep.model.expression import (
    as_ufl,
    names_in,
    on_points,
    saturated,
    why_not_finite,
    with_numbers_as,
)
from chemorep.problem.case import CaseError
from chemorep.schemes import Scheme
from chemorep.simulation.data.noise import random_fields

# On fewer cells the finest quadrature of the data takes less time than a test whether it is needed.
LARGE = 100_000


def on_mesh(data: Any, section: str, scheme: Scheme) -> dict[str, Expr]:
    """Each field as an expression that UFL can differentiate in space, even if it is constant."""
    names = list(scheme.model.fields)
    try:
        fields = dict(zip(names, map(ufl.as_ufl, data), strict=True))
        if any(field.ufl_shape for field in fields.values()):
            raise TypeError
    except (TypeError, ValueError):
        wanted = f"{' and '.join(names)}, as numbers or scalars in UFL"
        raise InputError(f"{section} must give {wanted}, not {data!r:.60}") from None
    zero = fd.Constant(0.0) * ufl.SpatialCoordinate(scheme.mesh)[0]
    return {name: f if extract_domains(f) else f + zero for name, f in fields.items()}


def formulas_as_ufl(
    scheme: Scheme, section: str, t: Expr, times: Iterable[float] = (0.0,)
) -> list[Expr]:
    """Each is first checked as it was typed, at `times`: UFL simplifies exp(log(−1)) to −1."""
    mesh, case, space = scheme.mesh, scheme.case, sampling_space(scheme.mesh)
    x, points, numbers = fd.SpatialCoordinate(mesh), node_points(space), case.model.named_numbers
    # The same on all ranks, which must compile the same form.
    everywhere = np.concatenate(mesh.comm.allgather(points[:: 1 + len(points) // 50_000]))
    expressions = []
    for name, field in scheme.model.fields.items():
        tree = case.data_formula(section, name, len(x))
        noise = random_fields(case, mesh, name, names_in(tree))
        here = numbers | {n: values(fd.Function(space).interpolate(f)) for n, f in noise.items()}
        typical = numbers | dict.fromkeys(noise, 0.5)
        try:
            for time in times:
                samples = on_points(tree, points, time, values=here)
                when = f", t = {time:.4g}" if time else ""
                for point in np.concatenate(mesh.comm.allgather(points[~np.isfinite(samples)][:1])):
                    cause = "" if noise else f": {why_not_finite(tree, point, time, numbers)}"
                    raise InputError(f"is not finite at {show_point(point)}{when}{cause}")
                if not field.is_signed:
                    _require_admissible(samples, lambda: points, mesh.comm, when)
            tame = saturated(tree, everywhere, typical)
            if tame != tree:
                typed, held = (on_points(each, everywhere, values=typical) for each in (tree, tame))
                tree = tame if np.allclose(held, typed, 1e-14, 1e-30 * typed.max()) else tree
            if section == "initial":  # so that other numbers need no other kernel
                tree = with_numbers_as(fd.Constant, tree)
            expressions.append(as_ufl(tree, x, t, scheme.p, scheme.model.named | noise))
        except (ValueError, ArithmeticError) as error:
            raise CaseError(str(error), (section, name)) from None
    return expressions


def is_resolved(data: Expr, mesh: fd.MeshGeometry) -> bool:
    """Whether a large mesh has about 12 cells or more for each wave of the data, and no jump.

    Then the data in the middle of each cell are near the mean of those at its vertices.
    """
    if mesh.comm.allreduce(owned_cells(mesh)) < LARGE:
        return False
    means = []
    for rule in ("KMV", "default"):
        loop = CellLoop.of(data / fd.CellVolume(mesh) * fd.dx(mesh, scheme=rule, degree=1))
        if loop is None:
            return False
        means.append(np.empty(loop.cells))
        loop(means[-1])
    found = [x.max(initial=-np.inf) for x in (abs(means[0] - means[1]), means[0], -means[0])]
    bend, high, minus_low = np.max(mesh.comm.allgather(found), axis=0)
    return bool(bend <= 0.03 * (high + minus_low) + 1e-14 * abs(high))


def sampling_space(mesh: fd.MeshGeometry) -> fd.FunctionSpace:
    """Nodes at which to look at data: the coarser the mesh, the more of them in a cell."""
    cells = mesh.comm.allreduce(owned_cells(mesh))
    return fd.FunctionSpace(mesh, "CG", 4 if cells < 4000 else 2 if cells < 100_000 else 1)


def require_admissible(samples: fd.Function, place: tuple[str, str], when: str = "") -> None:
    """Refuse samples that are not finite, or negative by more than the round-off of a zero."""
    space = samples.function_space()
    try:
        _require_admissible(values(samples), lambda: node_points(space), samples.comm, when)
    except InputError as error:
        raise CaseError(str(error), place) from None


def _require_admissible(
    local: Array, points: Callable[[], Array], comm: MPI.Comm, when: str
) -> None:
    ranked = np.append(np.where(np.abs(local) < 1e100, local, -np.inf), np.inf)
    extremes = comm.allgather((ranked.min(), ranked[:-1].max(initial=0.0)))
    lowest, highest = min(low for low, _ in extremes), max(high for _, high in extremes)
    if lowest >= -1e-14 * highest:
        return
    where = show_point(np.concatenate(comm.allgather(points()[ranked[:-1] == lowest][:1]))[0])
    fault = "is not finite (or beyond 1e100)" if np.isinf(lowest) else f"is negative, {lowest:.3g},"
    raise InputError(f"{fault} at {where}{when}; it must be finite and ≥ 0")
