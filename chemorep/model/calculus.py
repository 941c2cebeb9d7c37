"""What can be told from the tree of a formula alone: its derivatives, and its sign."""

import math
from collections.abc import Callable, Mapping

from chemorep.model.expression import Node, Tree, names_in


def _node(operation: str, *operands: Tree) -> Tree:
    """Without the terms that vanish, where 0·∞ would be nan."""
    first, last = operands[0], operands[-1]
    if operation == "+" and 0.0 in operands:
        return last if first == 0.0 else first
    if operation == "*" and 0.0 in operands:
        return 0.0
    if operation == "*" and 1.0 in operands:
        return last if first == 1.0 else first
    if first == 0.0 and operation in ("/", "negative", "sqrt", "abs", "sin", "tanh"):
        return 0.0
    if first == 0.0 and operation == "^" and isinstance(last, float) and last > 0:
        return 0.0
    return Node(operation, operands)


def _one_plus(sign: float, a: Tree) -> Tree:
    """1 ± a²."""
    return _node("+", 1.0, _node("*", sign, _node("*", a, a)))


# The derivative by each operand. Any other operation is piecewise constant.
_PARTIALS: dict[str, Callable[..., list[Tree]]] = {
    "+": lambda a, b: [1.0, 1.0],
    "negative": lambda a: [-1.0],
    "*": lambda a, b: [b, a],
    "/": lambda a, b: [_node("/", 1.0, b), _node("/", _node("/", _node("negative", a), b), b)],
    "^": lambda a, b: [
        _node("*", b, _node("^", a, _node("+", b, -1.0))),
        _node("*", _node("^", a, b), _node("log", a)),
    ],
    "abs": lambda a: [_node("sign", a)],
    "sqrt": lambda a: [_node("/", 0.5, _node("sqrt", a))],
    "exp": lambda a: [_node("exp", a)],
    "log": lambda a: [_node("/", 1.0, a)],
    "sin": lambda a: [_node("cos", a)],
    "cos": lambda a: [_node("negative", _node("sin", a))],
    "tan": lambda a: [_one_plus(1.0, _node("tan", a))],
    "sinh": lambda a: [_node("cosh", a)],
    "cosh": lambda a: [_node("sinh", a)],
    "tanh": lambda a: [_one_plus(-1.0, _node("tanh", a))],
    "erf": lambda a: [
        _node("*", 2 / math.pi**0.5, _node("exp", _node("*", -1.0, _node("*", a, a))))
    ],
    "asin": lambda a: [_node("/", 1.0, _node("sqrt", _one_plus(-1.0, a)))],
    "acos": lambda a: [_node("/", -1.0, _node("sqrt", _one_plus(-1.0, a)))],
    "atan": lambda a: [_node("/", 1.0, _one_plus(1.0, a))],
    "atan2": lambda a, b: [
        _node("/", each, _node("+", _node("*", a, a), _node("*", b, b)))
        for each in (b, _node("negative", a))
    ],
}


def derivative(tree: Tree, name: str) -> Tree:
    """By the variable `name`. At a tie, max and min follow their first operand."""
    if not isinstance(tree, Node):
        return float(tree == name)
    operation, operands = tree
    slopes = [derivative(operand, name) for operand in operands]
    if operation in ("max", "min", "where") and any(slope != 0.0 for slope in slopes):
        test = Node(">=" if operation == "max" else "<=", operands)
        return Node("where", (operands[0] if operation == "where" else test, *slopes[-2:]))
    total: Tree = 0.0
    if operation in _PARTIALS:
        for partial, slope in zip(_PARTIALS[operation](*operands), slopes, strict=True):
            total = _node("+", total, _node("*", partial, slope))
    return total


def with_values(tree: Tree, values: Mapping[str, float]) -> Tree:
    """With these numbers for their names."""
    if isinstance(tree, Node):
        return _node(tree.operation, *(with_values(each, values) for each in tree.operands))
    return values.get(tree, tree) if isinstance(tree, str) else tree


def is_never_negative(tree: Tree) -> bool:
    """True only if its form shows that, for u, t ≥ 0."""
    if not isinstance(tree, Node):
        return tree in ("u", "t") if isinstance(tree, str) else tree >= 0
    operation, signs = tree.operation, [is_never_negative(each) for each in tree.operands]
    if operation in ("+", "*", "/", "min", "tanh", "sinh", "atan", "asin", "erf", "sign"):
        return all(signs)
    if operation == "^":
        return signs[0] or tree.operands[1] in (2.0, 4.0)
    if operation in ("max", "where"):
        return any(signs) if operation == "max" else all(signs[1:])
    return operation not in ("negative", "log", "sin", "cos", "tan", "atan2")


def is_linear_in(tree: Tree, names: set[str]) -> bool:
    """Whether it is a sum of these variables, each times a factor without them, and a rest."""
    if not isinstance(tree, Node) or not names_in(tree) & names:
        return True
    has = [bool(names_in(operand) & names) for operand in tree.operands]
    fits = {"+": True, "negative": True, "*": not all(has), "/": not has[-1], "where": not has[0]}
    return fits.get(tree.operation, False) and all(
        is_linear_in(each, names) for each in tree.operands
    )


def jumps_in(tree: Tree, name: str) -> bool:
    """Whether that variable is in a condition."""
    if not isinstance(tree, Node):
        return False
    is_smooth = tree.operation in (*_PARTIALS, "max", "min", "where")
    return (
        any(jumps_in(each, name) for each in tree.operands) if is_smooth else name in names_in(tree)
    )
