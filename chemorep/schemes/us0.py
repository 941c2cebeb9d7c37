"""Scheme US0 (the paper's section 4.3)."""

from firedrake import dx, grad, inner
from ufl import Form
from ufl.core.expr import Expr

from chemorep.schemes.guarantees import ANY_MESH
from chemorep.schemes.power import PowerScheme
from chemorep.schemes.sigma import SigmaScheme
from chemorep.schemes.terms import mean_positive_power, positive_power


class US0(PowerScheme, SigmaScheme):
    """The paper's scheme in (u, σ) without regularisation. Its energy decreases on any mesh."""

    uses_model = stops_if_mass_is_lost = True
    takes_any_p = False
    energy_decays_on = ANY_MESH

    def setup(self) -> None:
        super().setup()
        # Diffusion needs only the mean of (u₊)^(2−p) on each cell, which is known exactly.
        if self.options.integration == "exact":
            self._mobility = mean_positive_power(self.u, 2 - float(self.p)), dx(degree=0)
        else:
            self._mobility = positive_power(self.u, 2 - self.p), self.nonpolynomial

    def diffusion(self, u: Expr, u_bar: Expr) -> Form:
        """(D/(p−1))((u₊)^(2−p)∇w, ∇ū). Picard lags it, and adds D(∇(uˡ⁺¹ − uˡ), ∇ū)."""
        mobility, measure = self._mobility
        flux = self.model.D * mobility * grad(self.w) / (self.p - 1)
        picard_residual = self.model.D * inner(grad(u - self.u), grad(u_bar)) * dx(degree=0)
        return inner(flux, grad(u_bar)) * measure + picard_residual

    def u_equation(self, u: Expr, u_bar: Expr) -> Form:
        """(δ_t u, ū)ʰ + diffusion + χ(uσ, ∇ū) = 0."""
        return (
            (u - self.u_old) / self.k * u_bar * self.lumped
            + self.diffusion(u, u_bar)
            + self.model.chi * inner(u * self.sigma, grad(u_bar)) * self.coupling
        )

    def sigma_source(self) -> Expr:
        """α(p/(p−1)) u ∇w."""
        return self.model.alpha * self.p / (self.p - 1) * self.u * grad(self.w)
