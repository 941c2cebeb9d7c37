"""Scheme UV (the paper's section 5): plain backward Euler, with the consistent mass matrix."""

from firedrake import dx, grad, inner
from ufl import Form
from ufl.core.expr import Expr

from chemorep.schemes.base import Scheme
from chemorep.schemes.model import GENERAL_MODEL


class UV(Scheme):
    """Plain Galerkin with backward Euler. It conserves mass, and promises nothing else."""

    takes_model_with = GENERAL_MODEL
    stops_if_mass_is_lost = True

    def u_equation(self, u: Expr, u_bar: Expr) -> Form:
        """(δ_t u, ū) + (D∇u, ∇ū) + (χu∇v, ∇ū) = (f, ū)."""
        m = self.model
        diffusion, drift = (5, 5) if m.varies else (0, self.r)
        return (
            (u - self.u_old) / self.k * u_bar * dx(degree=2)
            + m.D * inner(grad(u), grad(u_bar)) * dx(degree=diffusion)
            + m.chi * inner(u * grad(self.v), grad(u_bar)) * dx(degree=drift)
            - m.reaction_term(u, u_bar)
        )
