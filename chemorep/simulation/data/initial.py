"""From the data of a case to the fields at step 0."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import firedrake as fd
import numpy as np
from ufl.algorithms import extract_coefficients
from ufl.algorithms.analysis import extract_type
from ufl.classes import Grad
from ufl.core.expr import Expr

from chemorep.fem.arrays import is_periodic, node_points, store, values
from chemorep.fem.geometry.pieces import Pieces
from chemorep.model.expression import on_points
from chemorep.problem.case import CaseError
from chemorep.schemes.base import Scheme, gradients_in, keeps_sign, measure_of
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

# A function from x to each field in UFL; or the fields, as Functions or arrays as in a snapshot.
InitialData = Callable[[Expr], Sequence[Expr]] | Sequence[Any]


def initial_data(scheme: Scheme, initial: InitialData | None) -> dict[str, Expr]:
    """Those of each field in UFL, checked."""
    mesh, case = scheme.mesh, scheme.case
    if callable(initial):
        given: Sequence[Expr] = initial(fd.SpatialCoordinate(mesh))
    elif initial:
        given = [field.on(mesh) for field in initial]
    elif case.initial:
        given = formulas_as_ufl(scheme, "initial", fd.Constant(0.0))
    else:
        raise CaseError("is missing; give it, or pass initial to Simulation", ("initial",))
    data = on_mesh(given, "initial", scheme)
    for name, field in data.items():
        if scheme.model.fields[name].is_signed or not initial:
            continue
        if callable(initial):
            require_admissible(
                fd.Function(sampling_space(mesh)).interpolate(field), ("initial", name)
            )
        elif keeps_sign(scheme, name) or not 0 <= mesh.comm.allreduce(values(field).sum()) < 1e100:
            # A scheme that undershoots may go on from its own undershoot.
            require_admissible(field, ("initial", name))
    for name in _taken_by_gradient(scheme, data):
        typed = None
        if not (initial or extract_coefficients(data[name])):
            formula = case.data_formula("initial", name)
            typed = partial(on_points, formula, values=case.model.named_numbers)
        check_gradient(name, data[name], mesh, typed)
    return data


def _taken_by_gradient(scheme: Scheme, data: Mapping[str, Expr]) -> list[str]:
    """The fields from the gradient of whose data the scheme computes a start."""
    names = [*gradients_in(scheme).values()]
    # Stand-ins for the data, since UFL drops the gradient of what is constant on each cell.
    probes = {name: fd.SpatialCoordinate(scheme.mesh)[0] + n for n, name in enumerate(data)}
    is_projected = scheme.options.start == "projected"
    for equation in scheme.projections(*probes.values()) if is_projected else ():
        field = scheme.model.fields.get(equation.name)
        if field and not field.is_elliptic:
            gradients = extract_type(equation.residual(), Grad)
            names += [field.name] if fd.grad(probes[field.name]) in gradients else []
    return sorted(set(names))


def changes_sign(field: fd.Function) -> bool:
    """Then its integral may be zero, and says nothing of what the mesh resolves."""
    return bool(field.comm.allreduce(int((values(field) < 0).any())))


def project(scheme: Scheme, data: Mapping[str, Expr], pieces: Pieces, as_they_are: bool) -> None:
    """With `as_they_are` the data are functions, and are copied if they have the right space."""
    fields, gradients = scheme.model.fields, gradients_in(scheme)
    interpolated = scheme.options.start == "interpolated"
    # Data that the mesh resolves need only half the degree of quadrature.
    if not (interpolated or as_they_are) and all(
        is_resolved(f, scheme.mesh) for f in data.values()
    ):
        scheme.data = measure_of(scheme, scheme.data.metadata()["quadrature_degree"] // 2)
    # Where cells change size the lumped projection has errors of order h, which adapt would chase.
    sensed = [c for field in fields.values() for c in field.sensitivity if scheme.case.adapts_mesh]
    for equation in scheme.projections(*data.values()):
        field, name, solved = equation.unknown, equation.name, True
        given = fd.grad(data[gradients[name]]) if name in gradients else data.get(name)
        space = field.function_space()
        if as_they_are and isinstance(given, fd.Function) and given.function_space() == space:
            store(field, values(given))
        elif (interpolated and given is not None) or (name in sensed and keeps_sign(scheme, name)):
            if is_periodic(scheme.mesh) and name not in gradients:  # a seam sees its lower side
                x = fd.Function(fd.VectorFunctionSpace(scheme.mesh, field.ufl_element()))
                store(x, node_points(field.function_space()).ravel())
                given = fd.replace(given, {fd.SpatialCoordinate(scheme.mesh): x})
            nodal = values(field.interpolate(given))
            if equation.tangency:
                store(field, nodal - equation.tangency.normal_part(nodal))
        else:
            solved = solver_of(equation, pieces=pieces).solve()
        if not solved or not np.isfinite(field.comm.allreduce(values(field).sum())):
            if given is None:
                reason = f"the scheme's unknown {name} is not finite for these data"
                raise CaseError(reason, ("initial",))
            reason = "it, or its gradient, is not finite between the nodes"
            raise CaseError(reason, ("initial", gradients.get(name, name)))
        if (
            equation.monotone
            and not as_they_are
            and not (name in fields and fields[name].is_signed)
        ):
            require_admissible(field, ("initial", name))
        if name in fields and not (fields[name].is_signed and changes_sign(field)):
            check_mass(
                field, data[name], scheme.exact, scheme.lumped if interpolated else scheme.data
            )
