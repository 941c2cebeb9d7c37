"""One equation of a scheme: all that the solvers know of it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from firedrake import Cofunction, Function, FunctionSpace, TestFunction, TrialFunction
from ufl import Form
from ufl.core.expr import Expr

from chemorep.errors import InputError
from chemorep.fem.assembly.tangent import Tangency
from chemorep.fem.scalars import is_scalar
from chemorep.model import Array


def require_single_space(space: FunctionSpace, name: str) -> None:
    if len(space) > 1 or (is_scalar(space) and space.value_shape):
        what = "a mixed space" if len(space) > 1 else 'a space "R" with several components'
        raise InputError(
            f"the unknown {name} is in {what}, which is not supported. Use two unknowns or more: "
            "call self.unknown for each part, and give each its own Equation in equations(). "
            "They are still solved together"
        )


class Held(NamedTuple):
    """The nodes of this rank at which an unknown has given values, and those values as of now."""

    nodes: np.ndarray
    values: Callable[[], Array]


@dataclass(eq=False)
class Equation:
    """One equation of a scheme: form(unknown, test) = load for every test function.

    Attributes:
        unknown: The field that it determines.
        form: Gives the form from the unknown and the test function. It is affine in its first
            argument, which a Picard iteration solves for; wherever it uses the field `unknown`
            itself, the iteration takes the previous iterate.
        tangency: The condition σ·ν = 0, for a vector field.
        monotone: Promises that each such iteration has an M-matrix, on a mesh without negative
            edge weights.
        load: A right-hand side. A run with an exact solution puts its forcing here.
        held: Given values at some nodes, which replace the equation there.
        like: For a further unknown, the name of a field of the model whose scale it shares.
    """

    unknown: Function
    form: Callable[[Expr, Expr], Form]
    tangency: Tangency | None = None
    monotone: bool = False
    load: Cofunction | None = None
    held: Held | None = None
    like: str = ""

    def __post_init__(self) -> None:
        require_single_space(self.unknown.function_space(), self.name)

    @property
    def name(self) -> str:
        return str(self.unknown.name())

    @property
    def is_scalar(self) -> bool:
        """Whether its unknown is in the space "R"."""
        return is_scalar(self.unknown.function_space())

    def residual(self) -> Form:
        return self.form(self.unknown, TestFunction(self.unknown.function_space()))

    def linearised(self) -> Form:
        space = self.unknown.function_space()
        return self.form(TrialFunction(space), TestFunction(space))
