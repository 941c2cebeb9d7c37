"""Scheme UVε (the paper's section 4.1)."""

from firedrake import dx, grad, inner
from ufl import Form
from ufl.core.expr import Expr

from chemorep.fem.derived import EdgeFunction
from chemorep.schemes.regularised import RegularisedScheme


class UVeps(RegularisedScheme):
    """The paper's scheme in (u, v), whose regularised drift and production give an energy law."""

    uses_model = stops_if_mass_is_lost = True

    def setup(self) -> None:
        super().setup()
        mean, partials = self.potential.edge_mobility, self.potential.edge_mobility_partials
        mobility = EdgeFunction(self.edges, [self.u], mean, partials, reads=())
        self.Lambda2 = self.edges.tensor(mobility)

    def diffusion(self, u: Expr, u_bar: Expr) -> Form:
        return self.model.D * inner(grad(u), grad(u_bar)) * dx(degree=0)

    def u_equation(self, u: Expr, u_bar: Expr) -> Form:
        """(δ_t u, ū)ʰ + D(∇u, ∇ū) + χ(Λ²(u)∇v, ∇ū) = 0. Picard lags the whole drift."""
        return (
            (u - self.u_old) / self.k * u_bar * self.lumped
            + self.diffusion(u, u_bar)
            + inner(self.Lambda2 * grad(self.v), grad(u_bar))
            * self.model.chi
            * dx(degree=self.r - 1)
        )

    def nodal_production(self) -> Expr:
        """αp(p−1)ΠʰF_ε(u)."""
        return self.model.alpha * self.p * (self.p - 1) * self.F

    def production(self, v_bar: Expr) -> Form:
        return self.nodal_production() * v_bar * self.v_mass

    def model_mobility(self, u: Expr) -> Expr:
        """a_ε(u)."""
        return self.nearest(u) + (self.p - 1) * (u - self.nearest(u))
