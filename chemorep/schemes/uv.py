"""Scheme UV (the paper's section 5): plain backward Euler, with the consistent mass matrix."""

from firedrake import dx, grad, inner
from ufl import Form
from ufl.core.expr import Expr

from chemorep.schemes.base import Scheme


class UV(Scheme):
    """Plain Galerkin with backward Euler. It conserves mass, and promises nothing else."""

    uses_model = True

    def u_equation(self, u: Expr, u_bar: Expr) -> Form:
        """(δ_t u, ū) + D(∇u, ∇ū) + χ(u∇v, ∇ū) = 0."""
        return (
            (u - self.u_old) / self.k * u_bar * dx(degree=2)
            + self.model.D * inner(grad(u), grad(u_bar)) * dx(degree=0)
            + self.model.chi * inner(u * grad(self.v), grad(u_bar)) * dx(degree=self.r)
        )
