"""From the data of a case to the fields at step 0."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import firedrake as fd
import numpy as np
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr

from chemorep.fem.arrays import store, values
from chemorep.fem.geometry.pieces import Pieces
from chemorep.model.expression import on_points
from chemorep.problem.case import CaseError
from chemorep.schemes import Scheme, SigmaScheme
from chemorep.schemes.base import is_built_in
from chemorep.simulation.data.expressions import (
    formulas_as_ufl,
    is_resolved,
    on_mesh,
    require_admissible,
    sampling_space,
)
from chemorep.simulation.data.hidden_mass import check_mass
from chemorep.simulation.data.jumps import check_gradient
from chemorep.solvers.block import solver_of

# A function x ↦ (u₀, v₀) in UFL, or two fields: Functions, or arrays as in a snapshot.
InitialData = Callable[[Expr], tuple[Expr, Expr]] | Sequence[Any]


def initial_data(scheme: Scheme, initial: InitialData | None) -> tuple[Expr, Expr]:
    """u₀ and v₀ in UFL, checked."""
    mesh, case = scheme.mesh, scheme.case
    if callable(initial):
        data: Sequence[Expr] = initial(fd.SpatialCoordinate(mesh))
    elif initial:
        data = [field.on(mesh) for field in initial]
    elif case.initial:
        data = formulas_as_ufl(scheme, "initial", fd.Constant(0.0))
    else:
        raise CaseError("is missing; give it, or pass initial to Simulation", ("initial",))
    u0, v0 = on_mesh(data, "initial", mesh)
    for name, field, signed in (("u", u0, scheme.keeps_u_nonnegative), ("v", v0, scheme.v_lumped)):
        if name == "v" and not case.model.keeps_v_nonnegative:
            continue
        if callable(initial):
            require_admissible(
                fd.Function(sampling_space(mesh)).interpolate(field), ("initial", name)
            )
        elif initial and (signed or not 0 <= mesh.comm.allreduce(values(field).sum()) < 1e100):
            # A scheme that undershoots may go on from its own undershoot.
            require_admissible(field, ("initial", name))
    if isinstance(scheme, SigmaScheme) or not (
        scheme.v_lumped
        or case.scheme.start == "interpolated"
        or case.model.elliptic_signal
        or not case.model.delta
    ):
        typed = None
        if not (initial or extract_coefficients(v0)):
            formula = case.data_formula("initial", "v")
            typed = partial(on_points, formula, values=case.model.named_numbers)
        check_gradient(v0, mesh, typed)
    return u0, v0


def project(scheme: Scheme, u0: Expr, v0: Expr, pieces: Pieces, as_they_are: bool) -> None:
    """With `as_they_are`, u₀ and v₀ are functions, and are copied if they have the right space."""
    interpolated = scheme.options.start == "interpolated"
    any_sign = not scheme.case.model.keeps_v_nonnegative
    # Where cells change size the lumped projection has errors of order h, which adapt would chase.
    adapts = scheme.v_lumped and scheme.case.adapts_mesh
    data = {"u": u0, "v": v0, "sigma": fd.grad(v0)}
    # Data that the mesh resolves need only half the degree of quadrature.
    may_halve_degree = is_built_in(type(scheme)) and not (interpolated or as_they_are)
    if may_halve_degree and all(is_resolved(each, scheme.mesh) for each in (u0, v0)):
        scheme.data = fd.dx(scheme.mesh, degree=scheme.data.metadata()["quadrature_degree"] // 2)
    for equation in scheme.projections(u0, v0):
        field, given, solved = equation.unknown, data.get(equation.name), True
        if (
            as_they_are
            and isinstance(given, fd.Function)
            and given.function_space() == field.function_space()
        ):
            store(field, values(given))
        elif (interpolated and given is not None) or (adapts and field is scheme.v):
            nodal = values(field.interpolate(given))
            if equation.tangency:
                store(field, nodal - equation.tangency.normal_part(nodal))
        else:
            solved = solver_of(equation, pieces=pieces).solve()
        if not solved or not np.isfinite(field.comm.allreduce(values(field).sum())):
            reason = "it, or its gradient, is not finite between the nodes"
            if equation.name not in data:
                reason = f"the scheme's unknown {equation.name} is not finite for these data"
                raise CaseError(reason, ("initial",))
            raise CaseError(reason, ("initial", "u" if equation.name == "u" else "v"))
        if equation.monotone and not as_they_are and not (field is scheme.v and any_sign):
            require_admissible(field, ("initial", equation.name))
        if equation.name in ("u", "v"):
            check_mass(field, data[equation.name], scheme.exact)
