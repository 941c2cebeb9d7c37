"""Linear and decoupled: u drifts along the old ∇v, and v is then produced by the new u."""

from firedrake import grad, inner
from ufl import Form
from ufl.core.expr import Expr

from chemorep.schemes import Scheme


class LinearDecoupled(Scheme):
    uses_model = True

    def u_equation(self, u: Expr, u_bar: Expr) -> Form:
        """(δ_t u, ū) + (D∇u + χu∇vⁿ⁻¹, ∇ū) = 0."""
        flux = self.model.D * grad(u) + self.model.chi * u * grad(self.v_old)
        return (u - self.u_old) / self.k * u_bar * self.exact + inner(
            flux, grad(u_bar)
        ) * self.exact
