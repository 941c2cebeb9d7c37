"""What the schemes built on u^p itself, without ε, share."""

from ufl import Form
from ufl.core.expr import Expr

from chemorep.fem.derived import NodalFunction
from chemorep.model import Array
from chemorep.model.potential import positive_power, power_move
from chemorep.schemes.base import Scheme


class PowerScheme(Scheme):
    """Provides `w` = Πʰ((u₊)^(p−1)) and the energy ((u₊)^p, 1)ʰ/(p−1) + signal energy."""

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
        )

    def diffusion(self, u: Expr, u_bar: Expr) -> Form:
        raise NotImplementedError

    def energy(self) -> Form:
        return self.u_to_p / (self.p - 1) * self.lumped + self.signal_energy()

    def dissipation(self) -> Form:
        """What testing with (p/(p−1))w leaves: the convexity gap of (u₊)^p, and diffusion."""
        old_to_p = self.nodal_power(self.u_old, float(self.p))
        gap = old_to_p - self.u_to_p - self.p * self.w * (self.u_old - self.u)
        return (
            gap / ((self.p - 1) * self.k) * self.lumped
            + self.diffusion(self.u, self.p / (self.p - 1) * self.w)
            + self.signal_dissipation()
        )

    def move(self, u: Array, change: Array) -> Array:
        return power_move(u, change, self.case.model.p - 1)
