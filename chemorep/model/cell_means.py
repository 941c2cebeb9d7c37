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
    return _of_sorted(np.sort(values, axis=1), a)


def mean_power_partials(values: Array, a: float) -> Array:
    """The derivative by each vertex value, for a > 0: that vertex counts twice."""
    doubled = (np.column_stack([values, vertex]) for vertex in values.T)
    return a / values.shape[1] * np.column_stack([mean_power(each, a - 1) for each in doubled])


def _of_sorted(values: Array, a: float) -> Array:
    n, low, high = values.shape[1] - 1, values[:, 0], values[:, -1]
    if n == 0 or not len(values):
        return positive_power(high, a)
    mean, positive = np.zeros(len(values)), high > 1e-300
    close = positive & (high - low < _CLOSE * high)
    mean[close] = _series(values[close], a)
    apart = positive & ~close
    # In units of the largest magnitude, so that the higher powers neither overflow nor vanish.
    unit = np.maximum(high, -low)[apart]
    scaled = values[apart] / unit[:, None]
    difference = _of_sorted(scaled[:, 1:], a + 1) - _of_sorted(scaled[:, :-1], a + 1)
    mean[apart] = n / (a + 1) * difference / (scaled[:, -1] - scaled[:, 0]) * unit**a
    return mean


def _series(values: Array, a: float) -> Array:
    """Taylor's series about the middle. The moments are complete symmetric polynomials."""
    n, middle = values.shape[1] - 1, (values[:, 0] + values[:, -1]) / 2
    offsets = values.T / middle - 1
    moments, total, factor = np.ones_like(offsets), np.ones_like(middle), 1.0
    for degree in range(1, _TERMS):
        moments *= offsets
        for vertex in range(n):
            moments[vertex + 1] += moments[vertex]
        factor *= (a - degree + 1) / (n + degree)
        total += factor * moments[-1]
    return total * middle**a
