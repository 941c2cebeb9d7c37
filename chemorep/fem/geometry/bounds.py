"""Interval arithmetic for UFL: the least and the greatest that an expression can be on a box."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from firedrake import Constant
from scipy.special import erf
from ufl import classes
from ufl.algorithms import expand_derivatives, expand_indices
from ufl.algorithms.analysis import has_type
from ufl.core.expr import Expr

from chemorep.model import Array

Interval = tuple[Any, Any]


def _monotone(function: Callable[..., Any], *limits: float) -> Callable[..., Interval]:
    """The rule for a function that is monotone in each argument, the first within `limits`."""

    def rule(a: Interval, *others: Interval) -> Interval:
        ends = [np.clip(end, limits[0], limits[1]) for end in a] if limits else a
        found = [function(x, y) for x in ends for y in others[0]] if others else map(function, ends)
        low, *rest = found
        return functools.reduce(np.fmin, rest, low), functools.reduce(np.fmax, rest, low)

    return rule


def _abs(a: Interval) -> Interval:
    return np.maximum(np.maximum(a[0], -a[1]), 0.0), np.maximum(-a[0], a[1])


def _divide(a: Interval, b: Interval) -> Interval:
    (low, high), pole = _monotone(np.divide)(a, b), (b[0] <= 0) & (b[1] >= 0)
    return np.where(pole, -np.inf, low), np.where(pole, np.inf, high)


def _power(a: Interval, b: Interval) -> Interval:
    if np.ndim(b[0]) or not float(n := b[0]).is_integer():
        return _monotone(np.power, 0, np.inf)(a, b)
    powers = _monotone(lambda x: x ** abs(n))(a if n % 2 else _abs(a))
    return powers if n >= 0 else _divide((1.0, 1.0), powers)


def _cos(a: Interval) -> Interval:
    low, high = _monotone(np.cos)(a)
    first, last = a[0] / (2 * np.pi), a[1] / (2 * np.pi)
    trough, crest = np.floor(first + 0.5) < np.floor(last + 0.5), np.floor(first) < np.floor(last)
    return np.where(trough, -1.0, low), np.where(crest, 1.0, high)


def _sin(a: Interval) -> Interval:
    return _cos((a[0] - np.pi / 2, a[1] - np.pi / 2))


def _atan2(y: Interval, x: Interval) -> Interval:
    (low, high), cut = _monotone(np.arctan2)(y, x), (y[0] < 0) & (y[1] >= 0) & (x[0] < 0)
    return np.where(cut, -np.pi, low), np.where(cut, np.pi, high)


def _not(a: Interval) -> Interval:
    return np.logical_not(a[1]), np.logical_not(a[0])


def _unequal(a: Interval, b: Interval) -> Interval:
    return (a[1] < b[0]) | (b[1] < a[0]), (a[0] < b[1]) | (b[0] < a[1])


def _choice(condition: Interval, a: Interval, b: Interval) -> Interval:
    low, high = (np.where(condition[0], x, y) for x, y in zip(a, b, strict=True))
    other = [np.where(condition[1], x, y) for x, y in zip(a, b, strict=True)]
    return np.fmin(low, other[0]), np.fmax(high, other[1])


# A condition's interval says whether it holds everywhere, and whether it may hold somewhere.
_RULES: dict[str, Callable[..., Interval]] = {
    "Sum": lambda a, b: (a[0] + b[0], a[1] + b[1]),
    "Product": lambda a, b: _power(a, (2, 2)) if a is b else _monotone(np.multiply)(a, b),
    "Division": _divide, "Power": _power, "Abs": _abs, "Conditional": _choice,
    "Sin": _sin, "Cos": _cos, "Tan": lambda a: _divide(_sin(a), _cos(a)), "Atan2": _atan2,
    "Exp": _monotone(np.exp), "Erf": _monotone(erf), "Atan": _monotone(np.arctan),
    "Sinh": _monotone(np.sinh), "Tanh": _monotone(np.tanh),
    "Cosh": lambda a: _monotone(np.cosh)(_abs(a)),
    "Sqrt": _monotone(np.sqrt, 0, np.inf), "Ln": _monotone(np.log, 0, np.inf),
    "Asin": _monotone(np.arcsin, -1, 1), "Acos": _monotone(np.arccos, -1, 1),
    "MinValue": _monotone(np.minimum), "MaxValue": _monotone(np.maximum),
    "LT": _monotone(np.less), "LE": _monotone(np.less_equal),
    "GT": _monotone(np.greater), "GE": _monotone(np.greater_equal),
    "NE": _unequal, "EQ": lambda a, b: _not(_unequal(a, b)), "NotCondition": _not,
    "AndCondition": _monotone(np.logical_and), "OrCondition": _monotone(np.logical_or),
}  # fmt: skip


class Bounds:
    """Those of a scalar expression in the coordinates and constants. They may be too wide."""

    def __init__(self, expression: Expr) -> None:
        self._expression = expand_derivatives(expression)
        # Only if it must be, since that copies a part for each of its uses.
        if any(
            has_type(self._expression, kind)
            for kind in (classes.IndexSum, classes.ComponentTensor, classes.ListTensor)
        ):
            self._expression = expand_indices(self._expression)

    def __call__(self, low: Array, high: Array) -> tuple[Array, Array]:
        """On the boxes with these corners, whose first index is the axis. A point gives the value.

        Raises NotImplementedError for an expression with other parts, such as a Function.
        """

        @functools.cache
        def of(part: Expr) -> Interval:
            if isinstance(part, classes.Variable):
                return of(part.ufl_operands[0])
            if rule := _RULES.get(type(part).__name__):
                return rule(*map(of, part.ufl_operands))
            whole, index = part.ufl_operands if isinstance(part, classes.Indexed) else (part, ())
            index = tuple(map(int, index))
            if isinstance(whole, classes.SpatialCoordinate):
                return low[index], high[index]
            if isinstance(whole, Constant):
                return (whole.values().reshape(whole.ufl_shape)[index],) * 2
            if isinstance(whole, classes.ScalarValue | classes.Zero):
                return (np.float64(float(whole)),) * 2
            raise NotImplementedError(type(whole).__name__)

        with np.errstate(all="ignore"):
            least, greatest = of(self._expression)
        of.cache_clear()
        return least + np.zeros(low.shape[1:]), greatest + np.zeros(low.shape[1:])
