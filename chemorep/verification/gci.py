"""Richardson extrapolation and the grid convergence index, after Celik et al. (2008)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from chemorep.errors import InputError

SAFETY_FACTOR = 1.25
_HIGHEST_ORDER = 30.0


@dataclass(frozen=True)
class GridConvergence:
    """What `grid_convergence` finds.

    Attributes:
        order: The observed order; nan if the two finest values are equal.
        extrapolated: The limit by Richardson extrapolation; nan if `divergent`.
        gci: The grid convergence index: 1.25 times the estimated error of the finest value, as a
            fraction of that value; nan if `divergent`.
        oscillatory: Whether the two differences between the values have opposite signs.
        divergent: Whether the differences fail to shrink under refinement.
    """

    order: float
    extrapolated: float
    gci: float
    oscillatory: bool
    divergent: bool


def grid_convergence(sizes: Sequence[float], values: Sequence[float]) -> GridConvergence:
    """Estimate the order, the limit and the error of a quantity from three resolutions.

    Args:
        sizes: Three mesh sizes or time steps, finest first. Only their ratios matter.
        values: The quantity computed with each.

    Returns:
        The estimates.

    Raises:
        InputError: There are not three finite numbers of each, or the sizes are not in that order.
    """
    if len(sizes) != 3 or len(values) != 3 or not all(map(math.isfinite, (*sizes, *values))):
        raise InputError("grid_convergence needs three finite sizes and three finite values")
    (h1, h2, h3), (fine, medium, coarse) = map(float, sizes), map(float, values)
    if not 0 < h1 < h2 < h3:
        raise InputError("the sizes must be positive and differ, finest first")
    if fine == medium:
        return GridConvergence(math.nan, fine, 0.0, oscillatory=False, divergent=False)
    ratio = (coarse - medium) / (medium - fine)
    order = _order(h2 / h1, h3 / h2, ratio)
    if order < 1e-6:
        return GridConvergence(order, math.nan, math.nan, oscillatory=ratio < 0, divergent=True)
    error = (fine - medium) / ((h2 / h1) ** order - 1)
    gci = SAFETY_FACTOR * abs(error / fine) if fine else math.inf
    return GridConvergence(order, fine + error, gci, oscillatory=ratio < 0, divergent=False)


def _order(r21: float, r32: float, ratio: float) -> float:
    """The p with |ratio| = r21^p (r32^p − s)/(r21^p − s), s = sign(ratio).

    By bracketing: the usual fixed-point iteration fails for very unequal refinement ratios.
    """
    from scipy.optimize import brentq

    def excess(p: float) -> float:
        if ratio < 0:
            return r21**p * (r32**p + 1) / (r21**p + 1) + ratio
        p = p or 1e-300
        return r21**p * math.expm1(p * math.log(r32)) / math.expm1(p * math.log(r21)) - ratio

    if excess(-_HIGHEST_ORDER) * excess(_HIGHEST_ORDER) > 0:
        return -math.copysign(_HIGHEST_ORDER, excess(0.0))
    return float(brentq(excess, -_HIGHEST_ORDER, _HIGHEST_ORDER, xtol=1e-13))
