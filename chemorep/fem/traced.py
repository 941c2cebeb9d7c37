"""Stand-ins for arrays, which write down what NumPy is asked to do with them."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Any, NamedTuple, NoReturn

import numpy as np

# The name of a function of NumPy's and its operands, each the place of an earlier step, or −n for
# the n-th number. Or else ("argument", its place), or ("rows", a step, the places of those rows).
Instruction = tuple[Any, ...]

_NUMBERS = {float, int, np.float64, np.int64}
_TESTS = {"less", "less_equal", "greater", "greater_equal", "equal", "not_equal", "isnan"}
_LOGIC = {"logical_and", "logical_or", "logical_not"}
_GIVE_TRUTH = _TESTS | _LOGIC
_ON_TRUTH_VALUES = {
    "bitwise_and": "logical_and", "bitwise_or": "logical_or", "invert": "logical_not",
}  # fmt: skip
# These cost a fraction of a general power.
_POWERS = {0.5: "sqrt", 1: "positive", 2: "square", -1: "reciprocal"}


class Trace(NamedTuple):
    """The numbers are kept apart from the steps, so that other values need no other program."""

    steps: tuple[Instruction, ...]
    results: tuple[int, ...]
    numbers: list[float]
    # The places of the arguments on which the results depend.
    used: set[int]


def _arguments_of(results: Sequence[int], steps: Sequence[Instruction]) -> set[int]:
    needed, used = set(results), set()
    for place in reversed(range(len(steps))):
        name, *operands = steps[place]
        if place in needed and name == "argument":
            used.add(operands[0])
        elif place in needed:
            needed.update(operands[:1] if name == "rows" else operands)
    return used


class _Tape:
    def __init__(self) -> None:
        self.steps: list[Instruction] = []
        self.numbers: list[float] = []

    def add(self, step: Instruction, rows: int = 0, is_truth: bool = False) -> Traced:
        self.steps.append(step)
        return Traced(self, len(self.steps) - 1, rows, is_truth)

    def number(self, value: Any) -> int:
        if type(value) is np.ndarray and value.shape in ((), (1,)):
            value = value.item()
        if type(value) not in _NUMBERS:
            raise TypeError("only numbers and the arguments can be traced")
        self.numbers.append(value)
        return -len(self.numbers)

    def apply(self, name: str, *operands: Any) -> Traced:
        if name == "power" and type(operands[1]) in _NUMBERS and operands[1] in _POWERS:
            name, operands = _POWERS[operands[1]], operands[:1]
        step, rows, truths = list[Any]([name]), 0, 0
        for each in operands:
            if type(each) is Traced and each.tape is self:
                step.append(each.step)
                rows, truths = each.rows if each.rows > rows else rows, truths + each.is_truth
            else:
                step.append(self.number(each))
        if truths == len(operands) and name not in _LOGIC:  # NumPy's True + True is True
            step[0] = _ON_TRUTH_VALUES[name]
        return self.add(tuple(step), rows, step[0] in _GIVE_TRUTH)


def _operator(name: str, reflected: bool = False) -> Callable[..., Traced]:
    if reflected:
        return lambda self, other: self.tape.apply(name, other, self)
    return lambda self, *other: self.tape.apply(name, self, *other)


def _both_ways(name: str) -> tuple[Callable[..., Traced], Callable[..., Traced]]:
    return _operator(name), _operator(name, reflected=True)


def _over_rows(ufunc: np.ufunc) -> Callable[..., Traced]:
    return lambda self, axis: reduce(ufunc, self) if axis == 0 else _refuse()


def _refuse(*arguments: Any, **options: Any) -> NoReturn:
    raise TypeError("this needs the values of the array")


class Traced:
    """An array with an entry for each item, such as a cell, in each of its `rows`; or a flat one.

    What depends on the values or on the number of items raises an error, as does a change in place.
    """

    __slots__ = ("is_truth", "rows", "step", "tape")

    def __init__(self, tape: _Tape, step: int, rows: int, is_truth: bool) -> None:
        self.tape, self.step, self.rows, self.is_truth = tape, step, rows, is_truth

    def __len__(self) -> int:
        return self.rows or _refuse()

    def __getitem__(self, rows: Any) -> Traced:
        if rows is None and not self.rows:
            return self.tape.add(("rows", self.step, (0,)), 1, self.is_truth)
        if rows is None or isinstance(rows, tuple):
            _refuse()
        taken = np.arange(len(self))[rows]
        if taken.ndim > 1:
            _refuse()
        step = ("rows", self.step, tuple(taken.reshape(-1).tolist()))
        return self.tape.add(step, len(taken) if taken.ndim else 0, self.is_truth)

    def __iter__(self) -> Iterator[Traced]:
        return (self[row] for row in range(len(self)))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        is_plain = method == "__call__" and not options
        return self.tape.apply(ufunc.__name__, *operands) if is_plain else _refuse()

    def __array_function__(self, function: Any, _: Any, operands: Any, options: Any) -> Any:
        if function is np.where and len(operands) == 3:
            of_truths = all(getattr(each, "is_truth", False) for each in operands[1:])
            return _refuse() if of_truths else self.tape.apply("where", *operands)
        return getattr(operands[0], function.__name__)(*operands[1:], **options)

    def clip(self, low: Any, high: Any) -> Any:
        return np.minimum(np.maximum(self, low), high)

    max, min, sum = map(_over_rows, (np.maximum, np.minimum, np.add))
    __add__, __radd__ = _both_ways("add")
    __sub__, __rsub__ = _both_ways("subtract")
    __mul__, __rmul__ = _both_ways("multiply")
    __truediv__, __rtruediv__ = _both_ways("divide")
    __pow__, __rpow__ = _both_ways("power")
    __lt__, __le__, __gt__ = map(_operator, ("less", "less_equal", "greater"))
    __ge__ = _operator("greater_equal")
    __eq__, __ne__ = map(_operator, ("equal", "not_equal"))  # type: ignore[assignment]
    __and__, __or__, __invert__ = map(_operator, _ON_TRUTH_VALUES)
    __neg__, __abs__ = map(_operator, ("negative", "absolute"))
    __array__ = __bool__ = __iadd__ = __isub__ = __imul__ = __itruediv__ = _refuse
    __ipow__ = __iand__ = __ior__ = _refuse


def trace(g: Callable[..., Sequence[Any]], rows: Sequence[int]) -> Trace | None:
    """What g does to arrays with so many rows. None if that takes more than steps can say."""
    tape = _Tape()
    try:
        found = g(*(tape.add(("argument", place), count) for place, count in enumerate(rows)))
        results = tuple(each.step if each.tape is tape else _refuse() for each in found)
    except Exception:  # if it is a mistake, NumPy will raise it too
        return None
    whole = Trace(tuple(tape.steps), results, tape.numbers, _arguments_of(results, tape.steps))
    is_kept = weakref.ref(tape)
    del tape, found
    # A function that keeps one of its arrays for later has to get real ones.
    return None if is_kept() else whole
