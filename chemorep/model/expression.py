"""The tree of a formula, and its value on arrays or as UFL. A condition counts as 1 or 0."""

from __future__ import annotations

import functools
import itertools
import operator
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.special import erf

from chemorep.model import Array


class Node(NamedTuple):
    operation: str
    operands: tuple[Any, ...]


Tree: TypeAlias = Node | float | str
Operations: TypeAlias = dict[str, Callable[..., Any]]

_SAME_NAME = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "sqrt", "sign")
_INVERSES = ("asin", "acos", "atan")
_COMPARISONS = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}
_SHARED: Operations = {"+": operator.add, "*": operator.mul, "negative": operator.neg, "abs": abs}

# The functions that a formula may call, with their numbers of arguments.
FUNCTIONS = dict.fromkeys((*_SAME_NAME, *_INVERSES, "log", "abs", "erf"), 1) | {
    "max": 2, "min": 2, "pow": 2, "atan2": 2, "where": 3,
}  # fmt: skip


def _as_number(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda a, b: 1.0 * test(a, b)


ARRAY_OPERATIONS: Operations = {
    **_SHARED,
    **{name: getattr(np, name) for name in (*_SAME_NAME, "log")},
    **{name: getattr(np, "arc" + name[1:]) for name in (*_INVERSES, "atan2")},
    **{symbol: _as_number(getattr(operator, name)) for symbol, name in _COMPARISONS.items()},
    "erf": erf,
    "/": np.divide,
    "^": np.power,
    "max": np.maximum,
    "min": np.minimum,
    "and": _as_number(np.logical_and),
    "or": _as_number(np.logical_or),
    "where": np.where,
}


def _ufl_operations() -> Operations:
    import ufl

    def indicator(test: Callable[..., Any]) -> Callable[..., Any]:
        return lambda a, b: ufl.conditional(test(a, b), 1.0, 0.0)

    def power(base: Any, exponent: Any) -> Any:
        # A whole exponent compiles to products, which is faster and allows a negative base.
        whole = isinstance(exponent, float) and exponent.is_integer() and abs(exponent) <= 16
        return ufl.as_ufl(base) ** (int(exponent) if whole else exponent)

    return {
        **_SHARED,
        **{name: getattr(ufl, name) for name in (*_SAME_NAME, *_INVERSES, "atan2", "erf")},
        **{symbol: indicator(getattr(ufl, name)) for symbol, name in _COMPARISONS.items()},
        "log": ufl.ln,
        "/": operator.truediv,
        "^": power,
        "max": ufl.max_value,
        "min": ufl.min_value,
        "and": indicator(lambda a, b: ufl.And(ufl.ne(a, 0), ufl.ne(b, 0))),
        "or": indicator(lambda a, b: ufl.Or(ufl.ne(a, 0), ufl.ne(b, 0))),
        "where": lambda condition, a, b: ufl.conditional(ufl.ne(condition, 0), a, b),
    }


def as_function(
    tree: Tree,
    getter_of: Callable[[str], Callable[[Any], Any]],
    operations: Operations = ARRAY_OPERATIONS,
) -> Callable[[Any], Any]:
    """From whatever the getters of its names take to its value. Kept, it saves walking the tree."""
    if not isinstance(tree, Node):
        return getter_of(tree) if isinstance(tree, str) else lambda given: tree
    parts = [as_function(operand, getter_of, operations) for operand in tree.operands]
    if " " in tree.operation:
        tests = [operations[test] for test in tree.operation.split()]

        def chain(given: Any) -> Any:
            pairs = zip(tests, itertools.pairwise([part(given) for part in parts]), strict=True)
            return functools.reduce(operations["and"], (test(*pair) for test, pair in pairs))

        return chain
    operation, (first, *others) = operations[tree.operation], parts
    if not others:
        return lambda given: operation(first(given))
    if len(others) > 1:
        return lambda given: operation(*[part(given) for part in parts])
    second = others[0]
    return lambda given: operation(first(given), second(given))


def evaluate(
    tree: Tree, values: Mapping[str, Any], operations: Operations = ARRAY_OPERATIONS
) -> Any:
    return as_function(tree, operator.itemgetter, operations)(values)


def names_in(tree: Tree) -> set[str]:
    if isinstance(tree, Node):
        return set().union(*map(names_in, tree.operands))
    return {tree} if isinstance(tree, str) else set()


def on_points(
    tree: Tree, points: Array, t: float = 0.0, p: float = np.nan, values: Mapping[str, Any] = {}
) -> Array:
    """Values at `points`, one row for each point, with the `values` of any further names. What is
    undefined comes back as nan or inf."""
    known = {**dict(zip("xyz", points.T, strict=False)), "t": t, "p": p, **values}
    with np.errstate(all="ignore"):
        return np.zeros(len(points)) + evaluate(tree, known)


def with_numbers_as(wrap: Callable[[float], Any], tree: Tree) -> Tree:
    """Exponents stay, since a whole one means a product."""
    if not isinstance(tree, Node):
        return tree if isinstance(tree, str) else wrap(tree)
    operands = [with_numbers_as(wrap, operand) for operand in tree.operands]
    if tree.operation == "^" and not names_in(exponent := tree.operands[1]):
        operands[1] = exponent
    return Node(tree.operation, tuple(operands))


def as_ufl(tree: Tree, x: Any, t: Any, p: Any, values: Mapping[str, Any] = {}) -> Any:
    """The formula in the spatial coordinate x, and t and p, which should be Constants."""
    import ufl

    known = {**dict(zip("xyz", x, strict=False)), "t": t, "p": p, **values}
    return ufl.as_ufl(evaluate(tree, known, _ufl_operations()))


def why_not_finite(tree: Tree, point: Array, t: float, values: Mapping[str, Any]) -> str:
    """The operation at which a formula, at one point, first leaves the real numbers."""
    while isinstance(tree, Node):
        whole, *found = (
            on_points(each, point[None], t, values=values)[0] for each in (tree, *tree.operands)
        )
        used = [1 if found[0] else 2] if tree.operation == "where" else range(len(found))
        if (bad := next((n for n in used if not np.isfinite(found[n])), None)) is None:
            name = {"^": "a power"}.get(tree.operation, tree.operation)
            if name == "/" or (name in ("log", "a power") and found[0] == 0):
                return "division by zero" if name != "log" else "log of zero"
            if np.isnan(whole):
                beyond = "a number beyond ±1" if name in _INVERSES else "a negative number"
                return f"{name} of {beyond}"
            return f"{name} overflows"
        tree = tree.operands[bad]
    return "it overflows"


def saturated(tree: Tree, points: Array | None = None, values: Mapping[str, Any] = {}) -> Tree:
    """The formula with the arguments of exp, tanh and the like held within ±200, where they pass
    that at any `points`. Beyond it their derivatives overflow, though a front's value stays put."""
    if not isinstance(tree, Node):
        return tree
    operands = tuple(saturated(operand, points, values) for operand in tree.operands)
    if tree.operation in ("exp", "sinh", "cosh", "tanh"):
        argument = (
            np.array(np.inf)
            if points is None
            else on_points(tree.operands[0], points, values=values)
        )
        if ((argument if tree.operation == "exp" else np.abs(argument)) > 200).any():
            held: Tree = Node("min", (operands[0], 200.0))
            operands = (held if tree.operation == "exp" else Node("max", (held, -200.0)),)
    return Node(tree.operation, operands)
