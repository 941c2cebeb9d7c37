"""What the schemes built on F_ε share."""

from firedrake import Constant, max_value, min_value
from ufl import Form
from ufl.core.expr import Expr

from chemorep.fem.derived import NodalFunction
from chemorep.model import Array
from chemorep.model.potential import Potential, energy_offset, taylor_value
from chemorep.schemes.base import Scheme
from chemorep.schemes.guarantees import NONNEGATIVE_WEIGHTS, Hypothesis
from chemorep.schemes.terms import power


class RegularisedScheme(Scheme):
    """Provides `F` = ΠʰF_ε(u), `dF` = ΠʰF′_ε(u), and the energy p(F_ε(u), 1)ʰ + signal energy."""

    needs_eps = True
    takes_any_p = False
    energy_decays_on: Hypothesis | None = NONNEGATIVE_WEIGHTS

    def setup(self) -> None:
        super().setup()
        self.potential = potential = Potential(float(self.p), float(self.eps))
        self.F = NodalFunction(self.u, potential.value, potential.first, reads=())
        self.dF = NodalFunction(self.u, potential.first, potential.second, reads=())
        self._offset = Constant(energy_offset(potential.p, potential.eps))

    def nearest(self, u: Expr) -> Expr:
        """The point of [ε, 1/ε] nearest to u; F″_ε(u) is its power p − 2."""
        return min_value(max_value(u, self.eps), 1 / self.eps)

    def F_at(self, u: Expr) -> Expr:
        """F_ε(u), point by point."""
        nearest = self.nearest(u)
        return taylor_value(u, nearest, power(nearest, self.p - 2), self.p, self._offset)

    def diffusion(self, u: Expr, u_bar: Expr) -> Form:
        raise NotImplementedError

    def energy(self) -> Form:
        return self.p * self.F * self.lumped + self.signal_energy()

    def dissipation(self) -> Form:
        """What testing with pΠʰF′_ε(u) leaves: the convexity gap of F_ε, and diffusion."""
        gap = self.F_at(self.u_old) - self.F - self.dF * (self.u_old - self.u)
        return (
            self.p * gap / self.k * self.lumped
            + self.diffusion(self.u, self.p * self.dF)
            + self.signal_dissipation()
        )

    def move(self, u: Array, change: Array) -> Array:
        return self.potential.entropy_move(u, change)

    def model_production(self, u: Expr) -> Expr:
        return self.model.alpha * self.p * (self.p - 1) * self.F_at(u)


def blur_of(scheme: Scheme, name: str) -> float:
    """The size to which a scheme's regularisation can take that field, even from zero."""
    return float(scheme.eps) if isinstance(scheme, RegularisedScheme) and name == "u" else 0.0
