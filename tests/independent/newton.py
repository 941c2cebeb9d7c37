"""Newton's method with a line search, and continuation in k for a step that is too long for it."""

import numpy as np
from scipy.sparse.linalg import spsolve

from .scheme import NotConverged, State


def newton(scheme, state, old, k):
    """The solution of a step from the guess `state`, or None, and the number of iterations.

    The scheme has `residual` and `jacobian`, `row_sizes` to make the residual relative,
    `round_off` at which it counts as zero, and `moved` to apply an update to u.
    """
    rows, seen = scheme.row_sizes(old, k), []

    def size(trial):
        return np.sqrt(np.mean((scheme.residual(trial, old, k) / rows) ** 2))

    for count in range(30):
        seen.append(size(state))
        if seen[-1] < scheme.round_off:
            return state, count
        update = spsolve(scheme.jacobian(state, k).tocsc(), -scheme.residual(state, old, k))
        du, dv = np.split(update, 2)
        for share in 0.5 ** np.arange(12):
            trial = State(scheme.moved(state.u, share * du), state.v + share * dv)
            if size(trial) < max(seen[-3:]):
                break
        state = trial
    return None, len(seen)


def by_continuation(solve, old, k):
    """`solve(guess, k)` for growing k, up to the full one. Each solution is the next guess."""
    state, reached, stride, iterations = old, 0.0, k, 0
    for _ in range(200):
        target = min(k, reached + stride)
        found, count = solve(state, target)
        iterations += count
        if found is None:
            stride /= 4
        elif target == k:
            return found, iterations
        else:
            state, reached, stride = found, target, 3 * stride
    raise NotConverged(f"continuation reached only k = {reached:.1e}")
