"""What the schemes built on u^p itself, without ε, share."""

from ufl import Form
from ufl.core.expr import Expr

from chemorep.fem.derived import NodalFunction
from chemorep.model import Array
from chemorep.model.coefficients import ATTRACTION
from chemorep.model.potential import entropy_curvature, entropy_slope, positive_power, power_move
from chemorep.schemes.base import Scheme


class PowerScheme(Scheme):
    """Provides `w` = Πʰ((u₊)^(p−1)) and the energy (G(u), 1)ʰ + signal energy."""

    def setup(self) -> None:
        super().setup()
        p = float(self.p)
        self.w = self.nodal_power(self.u, p - 1)
        self.u_to_p = self.nodal_power(self.u, p)

    @staticmethod
    def nodal_power(u: Expr, exponent: float) -> NodalFunction:
        """Πʰ((u₊)^exponent)."""
        return NodalFunction(
            u,
            lambda s: positive_power(s, exponent),
            lambda s: exponent * positive_power(s, exponent - 1),
            reads=(),
        )

    def diffusion(self, u: Expr, u_bar: Expr) -> Form:
        raise NotImplementedError

    def entropy_slope(self, u: Expr) -> NodalFunction:
        """ΠʰG′(u)."""
        p = float(self.p)
        return NodalFunction(u, lambda s: entropy_slope(s, p), lambda s: entropy_curvature(s, p))

    def energy(self) -> Form:
        if self.case.model.energy_law == ATTRACTION:
            return self.model.free_energy(self.u, self.v, self.lumped, self.exact)
        if self.model.is_logarithmic:
            return self.model.entropy(self.u) * self.lumped + self.signal_energy()
        return self.u_to_p / (self.p - 1) * self.lumped + self.signal_energy()

    def dissipation(self) -> Form:
        """What testing with η = ΠʰG′(u) leaves: the convexity gap of G, and diffusion."""
        u, old, eta = self.u, self.u_old, self.entropy_slope(self.u)
        if self.model.is_logarithmic:
            gap = old * (self.entropy_slope(old) - eta) - (old - u)
        else:
            gap = (self.nodal_power(old, float(self.p)) - self.u_to_p) / (self.p - 1)
            gap -= eta * (old - u)
        return gap / self.k * self.lumped + self.diffusion(u, eta) + self.signal_dissipation()

    def move(self, u: Array, change: Array) -> Array:
        return power_move(u, change, self.case.model.p - 1)
