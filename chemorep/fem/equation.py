"""One equation of a scheme: all that the solvers know of it."""

from collections.abc import Callable
from dataclasses import dataclass

from firedrake import Cofunction, Function, TestFunction, TrialFunction
from ufl import Form
from ufl.core.expr import Expr

from chemorep.fem.tangent import Tangency


@dataclass(eq=False)
class Equation:
    """form(unknown, test) = load for every test function.

    `form` is affine in its first argument, which is what a Picard sweep solves for; wherever it
    uses the function `unknown` itself, the sweep takes the previous iterate. `monotone` promises
    that this gives an M-matrix on a mesh without negative edge weights.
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
