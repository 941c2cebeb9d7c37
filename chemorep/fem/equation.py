"""One equation of a scheme: all that the solvers know of it."""

from collections.abc import Callable
from dataclasses import dataclass

from firedrake import Cofunction, Function, FunctionSpace, TestFunction, TrialFunction
from ufl import Form
from ufl.core.expr import Expr

from chemorep.errors import InputError
from chemorep.fem.assembly.tangent import Tangency
from chemorep.fem.scalars import is_scalar


def require_single_space(space: FunctionSpace, name: str) -> None:
    if len(space) > 1 or (is_scalar(space) and space.value_shape):
        what = "a mixed space" if len(space) > 1 else 'a space "R" with several components'
        raise InputError(
            f"the unknown {name} is in {what}, which is not supported. Use two unknowns or more: "
            "call self.unknown for each part, and give each its own Equation in equations(). "
            "They are still solved together"
        )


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
    """

    unknown: Function
    form: Callable[[Expr, Expr], Form]
    tangency: Tangency | None = None
    monotone: bool = False
    load: Cofunction | None = None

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
