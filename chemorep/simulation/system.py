"""From a scheme to the `System` that solvers and time methods work on."""

from collections.abc import Callable

import numpy as np
from firedrake import TestFunction

from chemorep.errors import InputError
from chemorep.fem.arrays import values
from chemorep.fem.derived import DerivedFunction
from chemorep.fem.equation import Equation
from chemorep.fem.geometry.cells import diameter
from chemorep.fem.assembly.kernels import KeptForm
from chemorep.fem.assembly.matrices import Norms
from chemorep.fem.geometry.pieces import Pieces
from chemorep.problem.case import CaseError, Solver
from chemorep.schemes import Scheme
from chemorep.schemes.regularised import RegularisedScheme
from chemorep.simulation.data.manufactured import Manufactured
from chemorep.simulation.monitors.validity import Samples
from chemorep.solvers.implicit import ImplicitSolver
from chemorep.solvers.state import State
from chemorep.solvers.system import Scale, System


def system_of(scheme: Scheme, forced: Manufactured | None, pieces: Pieces) -> System:
    """The fields must hold their initial values, which set the scales."""
    coupled, recovered = scheme.equations(), scheme.recovered()
    for name, field in (("u", scheme.u), ("v", scheme.v)):
        solved = any(field is equation.unknown for equation in coupled + recovered)
        if not (solved or isinstance(field, DerivedFunction)):
            reason = f"{scheme.options.name} has no equation for {name}; add one to recovered()"
            raise InputError(reason)
    if forced:
        forced.force(coupled + recovered)
    time, past_steps, _ = scheme.step_constants

    def set_time(t: float, k: float) -> None:
        time.assign(t)
        if forced:
            # The stages of order 2 are backward Euler steps, whatever the scheme says.
            forced.set_time(t, k if scheme.case.time.order == 1 else 0.0)

    general = bool(scheme.case.model.general_parts())
    return System(
        coupled=coupled,
        recovered=recovered,
        old=scheme.time_levels,
        older=scheme.older_levels,
        k=scheme.k,
        past_steps=past_steps,
        set_time=set_time,
        move=scheme.move,
        scales=_scales(scheme, coupled + recovered),
        norms=Norms(),
        pieces=pieces,
        reaction=_total_reaction(scheme) if scheme.case.model.reaction else None,
        is_general=general,
        is_adaptive=bool(scheme.case.time.tolerance),
    )


def _total_reaction(scheme: Scheme) -> Callable[[], float]:
    form = KeptForm(scheme.model.reaction_term(scheme.u, TestFunction(scheme.U)))
    return lambda: float(scheme.mesh.comm.allreduce(form.as_it_stands().sum()))


def settle_signal(scheme: Scheme, system: System) -> None:
    """Replace an elliptic v by the solution of its equation at t = 0, for the present u."""
    own = [e for e in (*system.coupled, *system.recovered) if e.unknown is scheme.v]
    alone = system._replace(
        coupled=own, recovered=[], move=np.add, reaction=None, is_adaptive=False
    )
    if not ImplicitSolver(alone, Solver()).solve_step(float(scheme.k), 0.0, None).converged:
        raise CaseError(
            "the equation of the elliptic signal could not be solved for u₀. It may have no "
            "solution; if it has, give a first guess near it as [initial] v",
            ("model", "elliptic_signal"),
        )


def _scales(scheme: Scheme, equations: list[Equation]) -> dict[str, Scale]:
    """The first unknown stands for the cells, and the others for the signal or its gradient."""
    m, k, length = scheme.case.model, scheme.case.time.step, diameter(scheme.mesh)
    state = State([scheme.u, scheme.v])
    u, v = state.sizes(state.get())
    if isinstance(scheme, RegularisedScheme):
        u = max(u, float(scheme.eps))
    largest = Samples(scheme).largest()
    D = largest.get("diffusivity", m.D) or length**2 / scheme.case.time.end
    chi, u = largest.get("sensitivity", abs(m.chi)), u or k * largest.get("reaction", 0.0)
    elliptic = bool(m.elliptic_signal)
    decay = m.beta or (1 / scheme.case.time.end if elliptic else 0.0)
    made = (m.alpha * u**m.p + largest.get("signal_reaction", 0.0)) / (1 / k + decay)
    # v matters to u on the scale D/χ, and to itself on that of its data or of a step's production.
    felt, own = D / chi if chi else np.inf, max(v, made)
    # A field that is zero, with nothing to make it grow, has no units.
    signal = min(felt, own) or (felt if chi else 1.0)
    scales = {"u": Scale(1e-3 * u or 1e-6, D)}
    for number, equation in enumerate(equations):
        name, rank = equation.name, len(equation.unknown.ufl_shape)
        floor = scales["u"].floor if name == "u" else signal / length**rank
        if equation.is_scalar:
            scales[name] = Scale(abs(values(equation.unknown).item()) or 1.0, 0.0)
        elif number == 0:
            scales[name] = Scale(floor, D)
        elif name == "sigma":
            scales[name] = Scale(floor, m.delta, m.beta, gradient_of=("v", length))
        else:
            influence = 0.0 if rank else chi / D
            scales[name] = Scale(floor, m.delta, decay, influence, None, elliptic and name == "v")
    return scales
