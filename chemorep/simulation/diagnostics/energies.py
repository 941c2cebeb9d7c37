"""The energies of a state, and their changes from step to step."""

import math

import numpy as np

from chemorep.fem.arrays import values
from chemorep.fem.assembly.kernels import KeptForm
from chemorep.fem.assembly.matrices import Norms
from chemorep.model.coefficients import ATTRACTION, REPULSION
from chemorep.schemes import Scheme, SigmaScheme
from chemorep.simulation.diagnostics.laplacian import Laplacian
from chemorep.solvers.state import EPSILON

# A smaller rise, relative to the energy, is round-off.
ALLOWED_RISE = 1e-12


class Energies:
    """ "exact" is E_e, "sigma" the same with σ for ∇v, and "scheme" what the scheme decreases."""

    def __init__(self, scheme: Scheme, norms: Norms, laplacian: Laplacian) -> None:
        self._scheme, self._laplacian = scheme, laplacian
        self.law, model, dx = scheme.case.energy_law, scheme.model, scheme.nonpolynomial
        self.last_rise = 0.0
        if self.law is None:
            return
        # With attraction this is all of the energy; else the signal's part is added to it.
        self._entropy = KeptForm(
            model.free_energy(scheme.u, scheme.v, dx, scheme.exact)
            if self.law == ATTRACTION
            else model.entropy(scheme.u) * dx
        )
        self._stiffness = norms.stiffness(scheme.V)
        self._diagonal = self._stiffness.matrix.getDiagonal().array
        self._sigma_mass = norms.mass(scheme.Sigma) if isinstance(scheme, SigmaScheme) else None
        own = scheme.energy()
        self._own = None if own is None else KeptForm(own)
        self._needs_laplacian = own is not None and scheme.laplacian_v in own.coefficients()
        # At p = 1 the 1 in the entropy has no units, and can be all that shows of the energy.
        # Changes are therefore taken from the entropy relative to the mean of u.
        self._mass = self._mean = 0.0
        if scheme.model.is_logarithmic:
            scheme.model.reference.assign(1.0)  # an interrupted step may have left another
            self._mass = float(KeptForm(scheme.u * scheme.exact)())
            self._mean = self._mass / float(KeptForm(scheme.model.reference * scheme.exact)())
        self._last: dict[str, float] = {}
        self._coupling = KeptForm(scheme.u * scheme.v * dx) if self.law == ATTRACTION else None

    @property
    def _weight(self) -> float:
        is_counted = self.law == REPULSION and not self._scheme.model.is_elliptic
        return self._scheme.model.numbers().signal_weight / 2 if is_counted else 0.0

    def _evaluate(self, only_own: bool = False) -> dict[str, float]:
        scheme = self._scheme
        entropy = math.nan if only_own and self._own else float(self._entropy())
        self.gradient_squared = self._stiffness.centred(values(scheme.v))
        energies = {"exact": entropy + self._weight * self.gradient_squared}
        if self._needs_laplacian:
            self._laplacian.update()
        energies["scheme"] = float(self._own()) if self._own else energies["exact"]
        if self._sigma_mass and isinstance(scheme, SigmaScheme):
            energies["sigma"] = entropy + self._weight * self._sigma_mass(values(scheme.sigma))
        return energies

    def _relative(self, only_own: bool = False) -> dict[str, float]:
        if not self._mean:
            return self._evaluate(only_own)
        self._scheme.model.reference.assign(self._mean)
        energies = self._evaluate(only_own)
        self._scheme.model.reference.assign(1.0)
        return energies

    def measure(self) -> tuple[dict[str, float], dict[str, float]]:
        """The energies, and their changes since the last call."""
        if self.law is None:
            return (dict.fromkeys(("exact", "scheme"), math.nan),) * 2
        now = self._relative()
        changes = {name: now[name] - self._last.get(name, math.nan) for name in now}
        self.last_rise, self._last = self._rise_to(now["scheme"]), now
        return self._evaluate() if self._mean else now, changes

    def rise(self) -> float:
        """That of the scheme's energy since the last `measure`, relative; 0 if it is round-off."""
        return self._rise_to(self._relative(only_own=True)["scheme"])

    def _rise_to(self, energy: float) -> float:
        before = self._last.get("scheme", energy)
        rise, size = energy - before, abs(before) + self._mass
        if self._coupling:  # the terms of the free energy can cancel
            m = self._scheme.model.numbers()
            size = abs(before) + m.D * self._mass + abs(m.chi * self._coupling())
        if rise <= ALLOWED_RISE * size or rise <= ALLOWED_RISE * size + self.noise():
            return 0.0
        return rise / size if size else math.inf

    def noise(self) -> float:
        """What the last digit of v does to the energy, which counts if v holds a large constant."""
        if not self._weight:
            return 0.0
        v = values(self._scheme.v)
        squared = self._scheme.mesh.comm.allreduce(self._diagonal @ (4 * EPSILON * v) ** 2)
        return float(self._weight * (squared + 2 * np.sqrt(squared * abs(self.gradient_squared))))
