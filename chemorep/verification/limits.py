"""How far a computed number is from its limit, judged by what halving h or k does to it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from chemorep.verification.gci import SAFETY_FACTOR, grid_convergence

# Changes that shrink with a lower order give no ground for a limit; nor, if they alternate in
# sign, with one below the second.
LOWEST_ORDER, LOWEST_ALTERNATING = 0.5, 1.0
# Relative to the size of a quantity: what the solvers leave, and what needs no order.
NOISE, NEGLIGIBLE = 1e-11, 1e-8
# Changes without an order still count as settled if they are below this share of the other error.
# They then enter the uncertainty so many times over.
MINOR, WITHOUT_ORDER = 0.25, 3.0
MESH, STEP = "mesh", "step"


class Trend(NamedTuple):
    """What one series says of its first value: the `error` against the limit, and a `bound` on its
    size. If it is not `regular`, both rest on the changes seen and not on an order."""

    order: float
    error: float
    bound: float
    regular: bool


def trend(values: Sequence[float], size: float) -> Trend:
    """From three values or more, each with half the h or k of the one before."""
    first, last, spread = values[0], values[-1], max(values) - min(values)
    if spread <= NOISE * size:
        return Trend(math.nan, 0.0, spread, True)
    found, change = grid_convergence((1, 2, 4), values[:-4:-1]), abs(last - values[-2])
    if found.order < (LOWEST_ALTERNATING if found.oscillatory else LOWEST_ORDER):
        return Trend(found.order, first - last, WITHOUT_ORDER * spread, spread <= NEGLIGIBLE * size)
    limit = last if found.oscillatory else found.extrapolated
    # A high observed order may be luck, so the limit is trusted no more than order 2 would allow.
    doubt = change if found.oscillatory else max(abs(limit - last), change / 3)
    return Trend(found.order, first - limit, SAFETY_FACTOR * (abs(first - limit) + doubt), True)


def judged(
    value: float,
    by_mesh: Sequence[float],
    by_step: Sequence[float],
    size: float,
    staggered: float = math.nan,
) -> dict[str, float | str | bool]:
    """A row of convergence.csv. Both series start from one run, which differs from that of `value`
    only if the case has a loose solver. The bounds are added, since errors may cancel by chance."""
    trends = {MESH: trend(by_mesh, size), STEP: trend(by_step, size)}
    # Nested steps may all switch at one wrong time, and so agree. Staggered ones do not.
    if (gap := abs(staggered - by_step[0])) > max(trends[STEP].bound, NEGLIGIBLE * size):
        trends[STEP] = Trend(math.nan, by_step[0] - staggered, WITHOUT_ORDER * gap, False)
    space, time = trends.values()
    of_solver = value - by_mesh[0]
    grounded = sum(abs(each.error) for each in trends.values() if each.regular)
    unsettled = [
        name
        for name, each in trends.items()
        if not each.regular and each.bound > WITHOUT_ORDER * MINOR * grounded
    ]
    bounds = {MESH: space.bound, STEP: time.bound, "solver": SAFETY_FACTOR * abs(of_solver)}
    leading = max(*bounds.values(), 2 * NEGLIGIBLE * size)
    return {
        "value": value,
        "limit": math.nan if unsettled else by_mesh[0] - space.error - time.error,
        "uncertainty": math.nan if unsettled else max(sum(bounds.values()), NOISE * size),
        "order_space": space.order,
        "order_time": time.order,
        "error_space": math.nan if MESH in unsettled else space.error,
        "error_time": math.nan if STEP in unsettled else time.error,
        "error_solver": of_solver,
        "converging": not unsettled,
        "refine": " and ".join(unsettled or (n for n, b in bounds.items() if b > leading / 2)),
    }
