"""∂t u = DΔu + χ∇·(u∇v),   ∂t v = δΔv − βv + αu^p: the coefficients, and what follows from them."""

import cmath
from typing import Any

NAMES = ("diffusivity", "sensitivity", "signal_diffusivity", "decay_rate", "production_rate")


class Coefficients:
    """The coefficients of the PDE: numbers in a case's `model`, and Constants in a scheme's.

    Attributes:
        p: The exponent of the production αu^p.
        diffusivity, D: The diffusivity of the cells.
        sensitivity, chi: χ, how strongly the signal repels them.
        signal_diffusivity, delta: δ, the diffusivity of the signal.
        decay_rate, beta: β, the rate at which it decays.
        production_rate, alpha: α, the rate at which the cells produce it.
    """

    p: Any
    diffusivity: Any
    sensitivity: Any
    signal_diffusivity: Any
    decay_rate: Any
    production_rate: Any

    @property
    def D(self) -> Any:
        return self.diffusivity

    @property
    def chi(self) -> Any:
        return self.sensitivity

    @property
    def delta(self) -> Any:
        return self.signal_diffusivity

    @property
    def beta(self) -> Any:
        return self.decay_rate

    @property
    def alpha(self) -> Any:
        return self.production_rate

    @property
    def signal_weight(self) -> Any:
        """χ/α, the weight of the signal's terms in the energy law."""
        return self.chi / self.alpha

    def beyond_the_paper(self) -> list[str]:
        """The keys whose values the paper's model does not have."""
        others = [name for name in NAMES if getattr(self, name) != 1]
        return others if 1 < self.p < 2 else ["p", *others]

    def equilibrium_signal(self, mean_u: float) -> float:
        """The v at rest beside u = `mean_u`. Without decay there is none, and this is nan."""
        return self.alpha * mean_u**self.p / self.beta if self.beta else float("nan")

    def decay_exponent(self, mean_u: float, eigenvalue: float) -> complex:
        """The slower s with which a mode of −Δ decays like exp(st) near the equilibrium."""
        of_u, of_v = self.D * eigenvalue, self.delta * eigenvalue + self.beta
        coupling = self.chi * self.alpha * self.p * eigenvalue * mean_u**self.p
        return -(of_u + of_v) / 2 + cmath.sqrt((of_u - of_v) ** 2 / 4 - coupling)
