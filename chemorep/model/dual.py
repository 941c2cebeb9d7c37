"""Arrays that carry their derivatives through NumPy's arithmetic."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from chemorep.errors import InputError
from chemorep.model import Array

# The derivative by each argument. At a tie, max and min follow their first.
_PARTIALS: dict[Any, Callable[..., Sequence[Any]]] = {
    np.add: lambda a, b: (1.0, 1.0),
    np.subtract: lambda a, b: (1.0, -1.0),
    np.negative: lambda a: (-1.0,),
    np.multiply: lambda a, b: (b, a),
    np.divide: lambda a, b: (1 / b, -(a / b) / b),
    np.power: lambda a, b: (b * a ** (b - 1), np.nan),
    np.exp: lambda a: (np.exp(a),),
    np.log: lambda a: (1 / a,),
    np.maximum: lambda a, b: (a >= b, a < b),
    np.minimum: lambda a, b: (a <= b, a > b),
}


class Dual(NDArrayOperatorsMixin):
    """`slopes` has the axes of `value`, and a last one for the variable."""

    def __init__(self, value: Array, slopes: Array) -> None:
        self.value, self.slopes = value, slopes

    def __getitem__(self, rows: Any) -> Dual:
        return Dual(self.value[rows], self.slopes[rows])

    def __iter__(self) -> Iterator[Dual]:
        return map(Dual, self.value, self.slopes)

    def __array_ufunc__(self, ufunc: Any, method: str, *arguments: Any, **options: Any) -> Any:
        if method != "__call__" or options or ufunc not in _PARTIALS:
            raise InputError(f"cannot differentiate {ufunc.__name__}; give the partials")
        return differentiable(ufunc, _PARTIALS[ufunc])(*arguments)


def differentiable(
    g: Callable[..., Array], partials: Callable[..., Sequence[Any]]
) -> Callable[..., Any]:
    """g, for `Dual`s as for arrays. `partials` gives its derivative by each of its first
    arguments."""

    def lifted(*arguments: Any) -> Any:
        if not any(isinstance(argument, Dual) for argument in arguments):
            return g(*arguments)
        plain = [a.value if isinstance(a, Dual) else a for a in arguments]
        value, pairs = g(*plain), zip(partials(*plain), arguments, strict=False)
        slopes: Any = sum(
            np.asarray(partial)[..., None] * a.slopes for partial, a in pairs if isinstance(a, Dual)
        )
        return Dual(value, np.broadcast_to(slopes, (*value.shape, slopes.shape[-1])))

    return lifted
