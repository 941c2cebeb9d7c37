"""The entropy variable: u = exp ψ with ψ in P1, so that u is positive by construction.

The flux D∇u + χu∇v becomes u∇(Dψ + χv). The time derivative is lumped, and u is Πʰexp ψ.
"""

import numpy as np
from firedrake import exp, grad, inner, ln
from ufl import Form
from ufl.core.expr import Expr

from chemorep.schemes import Equation, Scheme


class Exponential(Scheme):
    uses_model = True
    always_lumps_v = True

    def setup(self) -> None:
        super().setup()
        self.psi, self.psi_old = self.unknown(self.U, "psi")

    def psi_equation(self, psi: Expr, test: Expr) -> Form:
        """Affine in `psi`: a sweep takes the tangent of exp at the last iterate."""
        u = exp(self.psi)
        rate = (u * (1 + psi - self.psi) - exp(self.psi_old)) / self.k
        flux = u * grad(self.model.D * psi + self.model.chi * self.v)
        return rate * test * self.lumped + inner(flux, grad(test)) * self.nonpolynomial

    def production(self, v_bar: Expr) -> Form:
        return self.model.alpha * exp(self.p * self.psi) * v_bar * self.lumped

    def equations(self) -> list[Equation]:
        return [Equation(self.psi, self.psi_equation), super().equations()[1]]

    def recovered(self) -> list[Equation]:
        return [Equation(self.u, lambda u, test: (u - exp(self.psi)) * test * self.lumped)]

    def projections(self, u0: Expr, v0: Expr) -> list[Equation]:
        logarithm = Equation(self.psi, lambda psi, test: (psi - ln(self.u)) * test * self.lumped)
        return [*super().projections(u0, v0), logarithm]

    def move(self, psi: np.ndarray, change: np.ndarray) -> np.ndarray:
        """Newton's method raises u along the tangent of exp, not along exp itself."""
        return psi + np.minimum(change, 0) + np.log1p(np.maximum(change, 0))
