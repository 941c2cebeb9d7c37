"""A user's scheme, written for the first release. Never edit it."""

from firedrake import dx, grad, inner
from ufl import Form
from ufl.core.expr import Expr

from chemorep.schemes import Scheme


class UVlumped(Scheme):
    def u_equation(self, u: Expr, u_bar: Expr) -> Form:
        return (
            (u - self.u_old) / self.k * u_bar * self.lumped
            + inner(grad(u), grad(u_bar)) * dx(degree=0)
            + inner(u * grad(self.v), grad(u_bar)) * dx(degree=self.r)
        )
