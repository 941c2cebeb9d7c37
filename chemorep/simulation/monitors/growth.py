"""Whether equal steps are short enough for what grows in a model. Adaptive steps follow any."""

from typing import NamedTuple

import numpy as np

from chemorep.fem.geometry.cells import diameter
from chemorep.fem.geometry.mesh_check import MeshReport
from chemorep.model.coefficients import REACTIONS
from chemorep.schemes import Scheme
from chemorep.simulation.monitors.validity import Samples

# k times a rate of growth: from the first, equal steps warn, and from the second they stop.
INACCURATE, FALSE = 0.1, 1.0
# The coupled rate is only an estimate, and too large at a peak, so it warns later and never stops.
DAMPED = 0.5


class Growth(NamedTuple):
    rate: float = 0.0
    what: str = ""

    def fault(self, k: float) -> str:
        if k * self.rate < FALSE:
            return ""
        return f"{self._measure(k)}, so the step can have a false solution, or none. {self._advice}"

    def caution(self, k: float, limit: float = INACCURATE) -> str:
        if k * self.rate <= limit:
            return ""
        return f"the steps are too long to get growth right: {self._measure(k)}. {self._advice}"

    def _measure(self, k: float) -> str:
        return f"k times {self.what} is {k * self.rate:.3g}"

    @property
    def _advice(self) -> str:
        return f"Use a step below {INACCURATE / self.rate:.2g}, or set [time] tolerance."


class Rates(Samples):
    """Each method looks at the scheme's fields as they are, and all ranks call it."""

    def __init__(self, scheme: Scheme, mesh: MeshReport) -> None:
        super().__init__(scheme)
        case, length = scheme.case, diameter(scheme.mesh)
        self._matter = not case.time.tolerance and bool(self.formulas or case.model.chi < 0)
        octaves = np.arange(np.log2(length / (mesh.volume / mesh.cells) ** (1 / mesh.dimension)))
        self._eigenvalues = [0.0, *(np.pi * 2**octaves / length) ** 2]

    def _slope(self, name: str, by: str) -> np.ndarray | float:
        return self.formulas[name].slope(by, *self.arguments()) if name in self.formulas else 0.0

    def _fastest(self, rates: np.ndarray | float, what: str) -> Growth:
        return Growth(max(self.extremes(np.asarray(rates))[1], 0.0), what)

    def own(self) -> Growth:
        """The fastest rate at which a reaction makes its own field grow."""
        if not self._matter:
            return Growth()
        model = self._scheme.model
        of_v = 0.0 if model.is_elliptic else self._slope("signal_reaction", "v")
        return max(
            self._fastest(self._slope("reaction", "u"), "the growth rate ∂f/∂u of the reaction"),
            self._fastest(of_v - model.numbers().beta, "the growth rate ∂g/∂v − β of the signal"),
        )

    def coupled(self) -> Growth:
        """That of a wave, in the equations linearised at a node. A long step would damp it."""
        if not self._matter:
            return Growth()
        m, u = self._scheme.model.numbers(), np.maximum(self.arguments()[0], 0.0)
        (f_u, f_v), (g_u, g_v) = ([self._slope(name, by) for by in "uv"] for name in REACTIONS)
        D, chi, made = *self.diffusivity_and_sensitivity(), g_u + m.alpha * m.p * u ** (m.p - 1)
        fastest = np.zeros_like(u)
        for mu in self._eigenvalues:
            a, d, loop = f_u - D * mu, g_v - m.beta - m.delta * mu, (f_v - chi * u * mu) * made
            if self._scheme.model.is_elliptic:
                rate = a - loop / np.where(d < 0, d, -np.inf)
            else:
                rate = (a + d) / 2 + np.sqrt(np.maximum((a - d) ** 2 / 4 + loop, 0.0))
            fastest = np.maximum(fastest, rate)
        return self._fastest(fastest, "the rate at which cells and signal amplify each other")
