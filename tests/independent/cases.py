"""The part of the case file format that the reference cases use. Anything else is refused."""

import ast
import operator
import tomllib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

# The keys of each section, with their names in `Case` where those differ.
SECTIONS = {
    "model": [
        "p",
        "diffusivity",
        "sensitivity",
        "signal_diffusivity",
        "decay_rate",
        "production_rate",
        "reaction",
        "signal_reaction",
        "elliptic_signal",
    ],
    "mesh": ["box", "cells", "diagonal", "file", "periodic"],
    "initial": ["u", "v"],
    "scheme": ["name", "eps", "v_degree", "integration"],
    "time": ["step", "end", "order"],
    "solver": ["method", "tol"],
}
RENAMED = {
    "diffusivity": "D",
    "sensitivity": "chi",
    "signal_diffusivity": "delta",
    "decay_rate": "beta",
    "production_rate": "alpha",
    "name": "scheme",
}
OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
FUNCTIONS = {"cos": np.cos, "sin": np.sin, "exp": np.exp}


@dataclass(frozen=True)
class Case:
    """A case of docs/cases.md, with the coefficients under their letters."""

    scheme: str
    p: float
    u: str
    step: float
    end: float
    v: str = "0"
    box: list[float] | None = None
    cells: list[int] | None = None
    diagonal: str = "right"
    file: Path | None = None
    periodic: tuple[str, ...] = ()
    D: float | str = 1.0
    chi: float | str = 1.0
    reaction: float | str = 0.0
    signal_reaction: float | str = 0.0
    elliptic_signal: bool = False
    delta: float = 1.0
    beta: float = 1.0
    alpha: float = 1.0
    eps: float | None = None
    v_degree: int = 1
    integration: str = "quadrature"
    order: int = 1
    method: str = "auto"
    tol: float = 1e-11

    @property
    def is_general(self):
        """Whether the model is more than repulsion with constant coefficients."""
        varies = isinstance(self.D, str) or isinstance(self.chi, str)
        reacts = self.reaction or self.signal_reaction
        return bool(varies or reacts or self.chi < 0 or self.elliptic_signal or self.periodic)


def read_case(path):
    fields = {}
    for section, entries in tomllib.loads(path.read_text()).items():
        for key, value in entries.items():
            if key not in SECTIONS.get(section, ()):
                raise ValueError(f"the independent solvers lack [{section}] {key}")
            fields[RENAMED.get(key, key)] = path.parent / value if key == "file" else value
    return Case(**fields)


def evaluate(formula, points, **names):
    """The values of a formula at points, whose last axis holds x, y and z."""
    names |= {"pi": np.pi, **dict(zip("xyz", np.moveaxis(points, -1, 0), strict=False))}

    def value(node):
        match node:
            case ast.Constant(int(number) | float(number)):
                return number
            case ast.Name(name) if name in names:
                return names[name]
            case ast.UnaryOp(ast.USub(), operand):
                return -value(operand)
            case ast.BinOp(left, operation, right) if type(operation) in OPERATORS:
                return OPERATORS[type(operation)](value(left), value(right))
            case ast.Call(ast.Name(name), [argument], []) if name in FUNCTIONS:
                return FUNCTIONS[name](value(argument))
        raise ValueError(f"the independent solvers cannot evaluate {ast.unparse(node)}")

    tree = ast.parse(formula.replace("^", "**"), mode="eval")
    return np.broadcast_to(value(tree.body), points.shape[:-1])


def gradient(formula, points):
    """By a complex step, which is exact to round-off."""
    steps = 1e-30j * np.eye(points.shape[-1])
    return np.stack([evaluate(formula, points + step).imag * 1e30 for step in steps], axis=-1)
