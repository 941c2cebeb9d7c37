"""The columns that only the two fields of `[model]` have: its energies, and the residual RE_e."""

import math
from functools import cached_property

import numpy as np
from firedrake import TestFunction, TrialFunction
from ufl import H1

from chemorep.fem.arrays import values
from chemorep.fem.assembly.kernels import KeptForm
from chemorep.fem.assembly.matrices import Norms, QuadraticForm
from chemorep.fem.derived import NodalFunction
from chemorep.model.coefficients import REPULSION
from chemorep.model.potential import positive_power
from chemorep.schemes import Scheme, SigmaScheme
from chemorep.schemes.base import measure_of
from chemorep.simulation.diagnostics.energies import Energies
from chemorep.simulation.diagnostics.laplacian import Laplacian
from chemorep.simulation.diagnostics.readings import Readings

Row = dict[str, float]


class PaperColumns:
    def __init__(self, scheme: Scheme, norms: Norms) -> None:
        self._scheme, self._output = scheme, (output := scheme.case.output)
        repels = scheme.case.energy_law == REPULSION
        # RE_e has the gradient of u, and would miss its jumps.
        self._has_residuals = output.residuals and repels and scheme.U.ufl_element() in H1
        self._u_stiffness = norms.stiffness(scheme.U) if self._has_residuals else None
        self._laplacian = Laplacian(scheme)
        self.energies = Energies(scheme, norms, self._laplacian)
        dissipation = scheme.dissipation() if output.energy_law and repels else None
        self._dissipation = None if dissipation is None else KeptForm(dissipation)
        self._readings = Readings(scheme) if output.readings else None
        self._sigma_b = None
        if isinstance(scheme, SigmaScheme) and self._has_residuals:
            b_product = scheme.b_product(TrialFunction(scheme.Sigma), TestFunction(scheme.Sigma))
            self._sigma_b = QuadraticForm(b_product * scheme.exact)

    @cached_property
    def _negative_part(self) -> KeptForm:
        scheme = self._scheme
        below = NodalFunction(scheme.u, lambda s: np.minimum(s, 0.0), np.zeros_like, reads=())
        return KeptForm(below * below * measure_of(scheme, 2 * scheme.u_element[1]))

    def measure(self, of_fields: Row, k: float) -> Row:
        """These columns, after those of the fields in the order that they have always had."""
        output, stepped = self._output, not math.isnan(k)
        if self._has_residuals or output.energy_law or output.readings:
            self._laplacian.update()
        energies, changes = self.energies.measure()
        row = {name: of_fields[name] for name in ("mass", "int_v", "min_u", "max_u", "min_v")} | {
            "negative_l2": math.sqrt(self._negative_part()) if of_fields["min_u"] < 0 else 0.0,
            "energy": energies["exact"],
            "scheme_energy": energies["scheme"],
            "residual": math.nan,
            "residual_sigma": math.nan,
        }
        if self._has_residuals and stepped:
            row |= self._residuals({name: change / k for name, change in changes.items()})
        if output.energy_law:
            rate = self._dissipation() if self._dissipation and stepped else math.nan
            row["dissipation"] = float(rate)
            row["energy_defect"] = changes["scheme"] / k + row["dissipation"]
        return row | (self._readings.measure(k) if self._readings else {})

    def _residuals(self, rates: Row) -> Row:
        scheme, m = self._scheme, self._scheme.model.numbers()
        assert self._u_stiffness
        root = positive_power(values(scheme.u), m.p / 2)
        of_u = 4 * m.D / m.p * self._u_stiffness.centred(root)
        of_v = m.delta * self._laplacian.squared_norm() + m.beta * self.energies.gradient_squared
        residuals = {"residual": rates["exact"] + of_u + m.signal_weight * of_v}
        if self._sigma_b and isinstance(scheme, SigmaScheme):
            of_sigma = m.signal_weight * self._sigma_b(values(scheme.sigma))
            residuals["residual_sigma"] = rates["sigma"] + of_u + of_sigma
        return residuals
