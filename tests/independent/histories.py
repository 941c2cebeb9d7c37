"""The history of a case: equal steps of backward Euler, or of order 2 as in docs/stepping.md."""

import pandas as pd

from . import general_model
from .paper_schemes import US0, UV, USeps, UVeps
from .positive_schemes import UVany, UVpos
from .scheme import State
from .uveps_newton import UVepsByNewton

SCHEMES = {scheme.__name__: scheme for scheme in (UV, UVeps, USeps, US0, UVpos, UVany)}
GAMMA = 1 - 0.5**0.5


def scheme_of(case):
    if (case.scheme, case.method) == ("UVeps", "newton"):
        return UVepsByNewton(case)
    schemes = general_model.SCHEMES if case.is_general else SCHEMES
    if case.scheme not in schemes:
        raise ValueError(f"the independent solvers lack the scheme {case.scheme} for this model")
    return schemes[case.scheme](case)


def euler(scheme, old, k, t):
    """A step of k that ends at t. Only the general model can depend on the time."""
    return scheme.euler(old, k, t) if scheme.case.is_general else scheme.euler(old, k)


def second_order_step(scheme, old, k, t):
    """Two Euler steps of γk, or None if a sign would be lost or the energy would rise."""
    stage, _ = euler(scheme, old, GAMMA * k, t - (1 - GAMMA) * k)
    start = State(*(a + (1 / GAMMA - 1) * (b - a) for a, b in zip(old, stage, strict=True)))
    if scheme.keeps_signs and (start.u.min() < 0 or start.v.min() < min(0, old.v.min())):
        return None
    new, _ = euler(scheme, start, GAMMA * k, t)
    if scheme.has_energy_law and scheme.energy(new) > scheme.energy(old) * (1 + 1e-13):
        return None
    return new


def rows(case):
    """One for each step from 0, with the columns of docs/outputs.md."""
    scheme, k = scheme_of(case), case.step
    # Only Picard's iteration is prescribed so closely that two programs must count alike.
    counts = case.method == "picard" and case.order == 1 and not scheme.keeps_signs
    state = scheme.initial_state()
    yield {"step": 0, "t": 0.0} | ({"iterations": 0} if counts else {}) | scheme.measure(state)
    for step in range(1, round(case.end / k) + 1):
        old, row = state, {"step": step, "t": step * k}
        if case.order == 2:
            state = second_order_step(scheme, old, k, step * k)
            row["order"] = 1 if state is None else 2
        if row.get("order") != 2:
            state, iterations = euler(scheme, old, k, step * k)
            row |= {"iterations": iterations} if counts else {}
        yield row | scheme.measure(state) | scheme.residuals(state, old, k)


def history(case):
    return pd.DataFrame(rows(case))
