"""Whether a scheme's equations are a step of backward Euler, told from the forms themselves."""

import numpy as np
from firedrake import Constant, Function
from ufl import Form, replace

from chemorep.fem.arrays import store, values
from chemorep.fem.assembly.kernels import KeptForm, constants_of
from chemorep.fem.derived import DerivedFunction
from chemorep.fem.equation import Equation
from chemorep.problem.case import CaseError
from chemorep.schemes import Scheme
from chemorep.solvers.state import State


def _is_plain_backward_euler(scheme: Scheme, form: Form) -> bool:
    """Whether nothing of the past or of k is left once each (y − y_old)/k is taken out."""
    form = replace(form, {(new - old) / scheme.k: new for new, old in scheme.time_levels})
    of_steps = [scheme.k, scheme.step_constants.previous_k, scheme.step_constants.past_steps]
    of_steps += [past for _, past in (*scheme.time_levels, *scheme.older_levels)]

    def is_free_of_them(part: Function | Constant) -> bool:
        if isinstance(part, DerivedFunction):
            known = part.reads is not None
            return known and all(map(is_free_of_them, (*part.inputs, *(part.reads or ()))))
        return not any(part is each for each in of_steps)

    return all(map(is_free_of_them, (*form.coefficients(), *constants_of(form))))


def beyond_backward_euler(scheme: Scheme, equations: list[Equation]) -> str | None:
    """The name of the first equation that is no step of backward Euler, if there is one.

    Such a step knows the old values and k only through (y − y_old)/k. So at an arbitrary y,
    doubling both y − y_old and k leaves its residual as it was, up to a factor.
    """
    state, k = State([equation.unknown for equation in equations]), float(scheme.k)
    touched = State([*state.fields, *(old for _, old in scheme.time_levels)])
    before, random = touched.get(), np.random.default_rng(state.comm.rank)
    sizes = state.spread([size or 1.0 for size in state.sizes(state.get())])
    y, change = (share * sizes * random.uniform(1, 2, state.size) for share in (1, 0.2))

    def after(residual: KeptForm, step: float, added: np.ndarray) -> np.ndarray:
        state.set(y - added)
        for field, old in scheme.time_levels:
            store(old, values(field))
        state.set(y)
        scheme.k.assign(step)
        return residual()

    def direction(residual: KeptForm, step: float, factor: int) -> np.ndarray:
        found = after(residual, factor * step, factor * change)
        if not np.ndim(found):  # any number is a multiple of another, so take two
            found = np.array([found, after(residual, factor * step, -factor * change)])
        return found / (state.norm(found) or 1.0)

    try:
        for equation in equations:
            form = equation.residual()
            if _is_plain_backward_euler(scheme, form):  # which saves compiling it
                continue
            if any(older in form.coefficients() for _, older in scheme.older_levels):
                return equation.name
            if any(constant is scheme.step_constants.previous_k for constant in constants_of(form)):
                return equation.name
            residual = KeptForm(form)
            # Each kind of term is the largest at one of these.
            for step in (1e-12 * k, k, 1e12 * k):
                if state.norm(direction(residual, step, 1) - direction(residual, step, 2)) > 1e-9:
                    return equation.name
    finally:
        touched.set(before)
        scheme.k.assign(k)
    return None


def require_backward_euler(scheme: Scheme, equations: list[Equation]) -> None:
    if name := beyond_backward_euler(scheme, equations):
        raise CaseError(
            f"order 2 and adaptive steps are made of backward Euler steps, and the {name} equation "
            "is not one: it uses the old values or k other than in (new − old)/k. Use equal steps, "
            "without order and tolerance",
            ("time", "order"),
        )
