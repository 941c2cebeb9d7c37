"""The history of a case: equal steps of backward Euler, or of order 2 as in docs/stepping.md."""

import pandas as pd

from .paper_schemes import US0, UV, USeps, UVeps
from .positive_schemes import UVany, UVpos
from .scheme import State
from .uveps_newton import UVepsByNewton

SCHEMES = {scheme.__name__: scheme for scheme in (UV, UVeps, USeps, US0, UVpos, UVany)}
GAMMA = 1 - 0.5**0.5


def scheme_of(case):
    if (case.scheme, case.method) == ("UVeps", "newton"):
        return UVepsByNewton(case)
    if case.scheme not in SCHEMES:
        raise ValueError(f"the independent solvers lack the scheme {case.scheme}")
    return SCHEMES[case.scheme](case)


def second_order_step(scheme, old, k):
    """Two Euler steps of γk, or None if a sign would be lost or the energy would rise."""
    stage, _ = scheme.euler(old, GAMMA * k)
    start = State(*(a + (1 / GAMMA - 1) * (b - a) for a, b in zip(old, stage, strict=True)))
    if scheme.keeps_signs and (start.u.min() < 0 or start.v.min() < min(0, old.v.min())):
        return None
    new, _ = scheme.euler(start, GAMMA * k)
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
            state = second_order_step(scheme, old, k)
            row["order"] = 1 if state is None else 2
        if row.get("order") != 2:
            state, iterations = scheme.euler(old, k)
            row |= {"iterations": iterations} if counts else {}
        yield row | scheme.measure(state) | scheme.residuals(state, old, k)


def history(case):
    return pd.DataFrame(rows(case))
