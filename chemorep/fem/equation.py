"""One equation of a scheme: all that the solvers know of it."""

from collections.abc import Callable
from dataclasses import dataclass

from firedrake import Cofunction, Function, TestFunction, TrialFunction
from ufl import Form
from ufl.core.expr import Expr

from chemorep.fem.tangent import Tangency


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

    @property
    def name(self) -> str:
        return str(self.unknown.name())

    def residual(self) -> Form:
        return self.form(self.unknown, TestFunction(self.unknown.function_space()))

    def linearised(self) -> Form:
        space = self.unknown.function_space()
        return self.form(TrialFunction(space), TestFunction(space))
