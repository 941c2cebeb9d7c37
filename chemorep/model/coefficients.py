"""∂t u = ∇·(D∇u + χu∇v) + f,   τ∂t v = δΔv − βv + αu^p + g: what follows from the coefficients."""

import cmath
from typing import Any

from chemorep.errors import InputError

NAMES = ("diffusivity", "sensitivity", "signal_diffusivity", "decay_rate", "production_rate")
REACTIONS = ("reaction", "signal_reaction")
# What a model can have beyond repulsion with constant coefficients, with the key that asks for it.
PARTS = {
    "attraction": "sensitivity",
    "a varying diffusivity": "diffusivity",
    "a varying sensitivity": "sensitivity",
    "a reaction": "reaction",
    "a signal reaction": "signal_reaction",
    "an elliptic signal": "elliptic_signal",
    "no signal diffusion": "signal_diffusivity",
    "no production": "production_rate",
}
# What a case can have beyond that, with the place in it that asks for it.
SYSTEM_PARTS = {"fields": ("fields",), "walls": ("walls",), "symmetry": ("mesh", "symmetry")}
# The two energy laws.
REPULSION, ATTRACTION = "repulsion", "attraction"


class Coefficients:
    """The coefficients of the PDE: numbers in a case's `model`, and UFL in a scheme's.

    Attributes:
        p: The exponent of the production αu^p.
        diffusivity, D: The diffusivity of the cells.
        sensitivity, chi: χ, how strongly the signal repels them. It is negative if it attracts.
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

    def _value(self, name: str) -> Any:
        return getattr(self, name)

    @property
    def D(self) -> Any:
        return self._value("diffusivity")

    @property
    def chi(self) -> Any:
        return self._value("sensitivity")

    @property
    def delta(self) -> Any:
        return self._value("signal_diffusivity")

    @property
    def beta(self) -> Any:
        return self._value("decay_rate")

    @property
    def alpha(self) -> Any:
        return self._value("production_rate")

    @property
    def signal_weight(self) -> Any:
        """χ/α, the weight of the signal's terms in the energy law."""
        return self.chi / self.alpha

    def beyond_the_paper(self) -> list[str]:
        """The keys whose values the paper's model does not have."""
        others = [name for name in NAMES if self._value(name) != 1]
        return others if 1 < self.p < 2 else ["p", *others]

    def _require_no_reactions(self, what: str) -> None:
        for name in REACTIONS:
            if getattr(self, name, None):
                raise InputError(f"{what} is for a model without reactions, and this has a {name}")

    def equilibrium_signal(self, mean_u: float) -> float:
        """The v at rest beside u = `mean_u`. Without decay there is none, and this is nan."""
        self._require_no_reactions("equilibrium_signal")
        return self.alpha * mean_u**self.p / self.beta if self.beta else float("nan")

    def decay_exponent(self, mean_u: float, eigenvalue: float) -> complex:
        """The slower s with which a mode of −Δ decays like exp(st) near the equilibrium."""
        self._require_no_reactions("decay_exponent")
        of_u, of_v = self.D * eigenvalue, self.delta * eigenvalue + self.beta
        coupling = self.chi * self.alpha * self.p * eigenvalue * mean_u**self.p
        if getattr(self, "elliptic_signal", None):
            return complex(-of_u - coupling / of_v)
        return -(of_u + of_v) / 2 + cmath.sqrt((of_u - of_v) ** 2 / 4 - coupling)
