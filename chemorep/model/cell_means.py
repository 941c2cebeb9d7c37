"""The exact mean of (u₊)^a over a simplex, for a linear u and a > −1.

On an n-simplex it is n! times the divided difference, at the vertex values, of the n-fold
antiderivative of (s₊)^a. Rows of `values` are simplices and columns their vertices.
"""

import numpy as np

from chemorep.model import Array
from chemorep.model.potential import positive_power

# Values closer than this, relatively, would cancel in a divided difference; a series serves them.
_CLOSE, _TERMS = 0.1, 12


def mean_power(values: Array, a: float) -> Array:
    corners = np.array(values.T, order="C")
    for last in range(len(corners) - 1, 0, -1):  # NumPy's own sort is slow on such short rows
        for i in range(last):
            corners[i], corners[i + 1] = (
                np.minimum(*corners[i : i + 2]),
                np.maximum(*corners[i : i + 2]),
            )
    return _of_sorted(corners, a)


def mean_power_partials(values: Array, a: float) -> Array:
    """The derivative by each vertex value, for a > 0: that vertex counts twice."""
    doubled = (np.vstack([values.T, vertex]).T for vertex in values.T)
    return a / values.shape[1] * np.column_stack([mean_power(each, a - 1) for each in doubled])


def _of_sorted(corners: Array, a: float) -> Array:
    """Here a row is a vertex."""
    n, low, high = len(corners) - 1, corners[0], corners[-1]
    if n == 0 or not len(high):
        return positive_power(high, a)
    mean, positive = np.zeros(len(high)), high > 1e-300
    close = positive & (high - low < _CLOSE * high)
    mean[close] = _series(corners.compress(close, axis=1), a)
    apart = positive & ~close
    # In units of the largest magnitude, so that the higher powers neither overflow nor vanish.
    unit = np.maximum(high, -low)[apart]
    scaled = corners.compress(apart, axis=1) / unit
    difference = _of_sorted(scaled[1:], a + 1) - _of_sorted(scaled[:-1], a + 1)
    mean[apart] = n / (a + 1) * difference / (scaled[-1] - scaled[0]) * unit**a
    return mean


def _series(corners: Array, a: float) -> Array:
    """Taylor's series about the middle. The moments are complete symmetric polynomials."""
    n, middle = len(corners) - 1, (corners[0] + corners[-1]) / 2
    if not len(middle):
        return middle
    offsets = corners / middle - 1
    moments, total, factor = np.ones_like(offsets), np.ones_like(middle), 1.0
    for degree in range(1, _TERMS):
        moments *= offsets
        for vertex in range(n):
            moments[vertex + 1] += moments[vertex]
        factor *= (a - degree + 1) / (n + degree)
        total += factor * moments[-1]
    return total * middle**a
