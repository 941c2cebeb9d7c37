"""Arrays that carry their derivatives through NumPy's arithmetic."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from chemorep.errors import InputError
from chemorep.model import Array
from chemorep.model.calculus import derivative
from chemorep.model.expression import ARRAY_OPERATIONS, Node, evaluate

_OPERATIONS: dict[Any, str] = {
    np.add: "+",
    np.multiply: "*",
    np.negative: "negative",
    np.absolute: "abs",
}
_OPERATIONS |= {function: name for name, function in ARRAY_OPERATIONS.items()}


class Dual(NDArrayOperatorsMixin):
    """`slopes` has the axes of `value`, and a last one for the variable."""

    def __init__(self, value: Array, slopes: Array) -> None:
        self.value, self.slopes = value, slopes

    def __getitem__(self, rows: Any) -> Dual:
        return Dual(self.value[rows], self.slopes[rows])

    def __iter__(self) -> Iterator[Dual]:
        return map(Dual, self.value, self.slopes)

    def __array_ufunc__(self, ufunc: Any, method: str, *arguments: Any, **options: Any) -> Any:
        if ufunc is np.subtract:
            return arguments[0] + -arguments[1]
        if method != "__call__" or options or ufunc not in _OPERATIONS:
            raise InputError(f"cannot differentiate {ufunc.__name__}; give the partials")
        names = "ab"[: len(arguments)]

        def partials(*plain: Any) -> Iterator[Any]:
            call = Node(_OPERATIONS[ufunc], tuple(names))
            values = dict(zip(names, plain, strict=True))
            for name, each in zip(names, arguments, strict=True):
                yield isinstance(each, Dual) and evaluate(derivative(call, name), values)

        return differentiable(ufunc, partials)(*arguments)


def differentiable(
    g: Callable[..., Array], partials: Callable[..., Iterable[Any]]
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
