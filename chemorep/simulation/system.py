"""From a scheme to the `System` that solvers and time methods work on."""

from collections.abc import Callable
from functools import partial

import numpy as np

from chemorep.errors import InputError
from chemorep.fem.arrays import store
from chemorep.fem.assembly.matrices import Norms
from chemorep.fem.derived import DerivedFunction, expire_derived, sources
from chemorep.fem.equation import Equation
from chemorep.fem.geometry.cells import diameter
from chemorep.fem.geometry.pieces import Pieces
from chemorep.model import Array
from chemorep.model.coefficients import REPULSION
from chemorep.parallel import summed
from chemorep.problem.case import CaseError, Solver
from chemorep.schemes.base import Scheme, fields_of, gradients_in, measure_of
from chemorep.schemes.regularised import blur_of
from chemorep.schemes.system import gains_of
from chemorep.simulation.data.manufactured import Manufactured
from chemorep.simulation.nodal import Nodes
from chemorep.solvers.implicit import ImplicitSolver
from chemorep.solvers.system import Aim, Scale, System


def system_of(scheme: Scheme, nodes: Nodes, forced: Manufactured | None, pieces: Pieces) -> System:
    """The fields must hold their initial values, which set the scales."""
    coupled, recovered = scheme.equations(), scheme.recovered()
    for name, field in fields_of(scheme).items():
        solved = any(field is equation.unknown for equation in coupled + recovered)
        if not (solved or isinstance(field, DerivedFunction)):
            reason = f"{scheme.options.name} has no equation for {name}; add one to recovered()"
            raise InputError(reason)
    if forced:
        forced.force(coupled + recovered)
    time, past_steps, _ = scheme.step_constants

    def set_time(t: float, k: float) -> None:
        store(time, float(f"{t:.15g}"))  # so that three steps of 0.1 meet t <= 0.3
        expire_derived(scheme.mesh)
        if forced:
            # The stages of order 2 are backward Euler steps, whatever the scheme says.
            forced.set_time(t, k if scheme.case.time.order == 1 else 0.0)

    return System(
        coupled=coupled,
        recovered=recovered,
        old=scheme.time_levels,
        older=scheme.older_levels,
        k=scheme.k,
        past_steps=past_steps,
        set_time=set_time,
        move=scheme.move,
        scales=_scales(scheme, nodes, coupled, recovered),
        norms=Norms(partial(measure_of, scheme)),
        pieces=pieces,
        gains=_gains(scheme),
        may_be_slow=scheme.case.energy_law != REPULSION,
        is_adaptive=bool(scheme.case.time.tolerance),
    )


def _gains(scheme: Scheme) -> Callable[[], Array] | None:
    gains = gains_of(scheme)
    return (
        (lambda: summed(scheme.mesh.comm, np.array([gain() for gain in gains]))) if gains else None
    )


def settle_elliptic_fields(scheme: Scheme, system: System) -> None:
    """Replace them by the solution of their equations at t = 0, for the others as they are."""
    names = [name for name, field in scheme.model.fields.items() if field.is_elliptic]
    own = [e for e in (*system.coupled, *system.recovered) if {e.name, e.like} & {*names}]
    alone = system._replace(coupled=own, recovered=[], move=np.add, gains=None, is_adaptive=False)
    if not ImplicitSolver(alone, Solver()).solve_step(float(scheme.k), 0.0, None, Aim()).converged:
        raise CaseError(
            f"the elliptic equation of {' and '.join(names)} could not be solved for the initial "
            f"data. It may have no solution; if it has, give a first guess near it as {names[0]}",
            ("initial",),
        )


def _scales_of_fields(nodes: Nodes, length: float, end: float) -> dict[str, Scale]:
    """Each follows from the field's own equation, so it has that field's units."""
    sizes = {name: nodes.largest(np.abs(f.dat.data_ro)) for name, f in nodes.functions.items()}
    scales, influences = {}, dict.fromkeys(sizes, 0.0)
    for name, field in nodes.fields.items():
        D, f = nodes.largest(nodes(field.diffusivity)), field.reaction
        D = D or (length**2 / end if field.diffusivity.variables else 0.0)
        decay = max(-nodes.extremes(np.nan_to_num(nodes(f.by(name)), posinf=0, neginf=0))[1], 0.0)
        terms = [
            nodes.largest(abs(nodes(f.by(c)))) * sizes[c]
            for c in f.variables & sizes.keys() - {name}
        ]
        reach = sum(sorted(terms)) / (
            decay + (D / length**2 if field.is_elliptic else 0) or 1 / end
        )
        if field.is_elliptic:
            decay = decay or 1 / end
        scales[name] = Scale(D, decay, field.is_elliptic, field.is_signed, min(reach, 1e100))
        for sensed, chi in field.sensitivity.items():
            pull = nodes.largest(abs(nodes(chi))) / (D or length**2 / end)
            influences[sensed] = max(influences[sensed], pull)
    return {
        name: scale._replace(
            influence=influences[name], is_balanced=bool(nodes.fields[name].balance)
        )
        for name, scale in scales.items()
    }


def _scales(
    scheme: Scheme, nodes: Nodes, coupled: list[Equation], recovered: list[Equation]
) -> dict[str, Scale]:
    length = diameter(scheme.mesh)
    of_fields, gradients = (
        _scales_of_fields(nodes, length, scheme.case.time.end),
        gradients_in(scheme),
    )
    read = [
        f
        for e in coupled + recovered
        for each in e.residual().coefficients()
        for f in sources(each)
    ]
    has_past = {new.name() for new, old in scheme.time_levels if any(f is old for f in read)}
    # Such a field is computed from another unknown, as u from ln u.
    replaced = [n for n in of_fields if not (n in has_past or nodes.fields[n].is_elliptic)]
    scales = {}
    for equation in coupled + recovered:
        name = equation.name
        if name in of_fields:
            scale = of_fields[name]
            scales[name] = scale if scale.is_signed else scale._replace(reach=0.0)
            if blur := blur_of(scheme, name):
                scales[name] = scale._replace(is_signed=True, reach=blur)
        elif (field := gradients.get(name)) in of_fields:
            size = max(
                of_fields[field].reach, nodes.largest(abs(nodes.functions[field].dat.data_ro))
            )
            scales[name] = Scale(
                *of_fields[field][:2], reach=size / length, gradient_of=(field, length)
            )
        elif equation.like:
            scales[name] = Scale(
                0.0, 1 / scheme.case.time.step, True, reach=10 * of_fields[equation.like].reach
            )
        elif replaced and equation is coupled[0]:
            # If it can change its sign it is taken for a logarithm, which has no units.
            scales[name] = of_fields[replaced[0]]._replace(
                is_signed=not equation.monotone, reach=float(not equation.monotone), influence=0.0
            )
        else:
            like = Scale() if equation.is_scalar else [*of_fields.values()][-1]
            scales[name] = Scale(like.diffusivity, is_signed=not equation.monotone)
            if name not in has_past:
                scales[name] = scales[name]._replace(
                    is_elliptic=True, decay=1 / scheme.case.time.step
                )
    return scales
