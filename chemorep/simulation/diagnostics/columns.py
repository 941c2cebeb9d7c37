"""The columns of a history: mass, extrema, energies and the residual of the energy law."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from firedrake import TestFunction, TrialFunction, dx
from mpi4py import MPI
from ufl import H1, Form

from chemorep.errors import InputError
from chemorep.fem.arrays import values
from chemorep.fem.derived import DerivedFunction, NodalFunction
from chemorep.fem.assembly.kernels import KeptForm
from chemorep.fem.assembly.matrices import Norms, QuadraticForm
from chemorep.fem.geometry.probes import Probe
from chemorep.model.coefficients import REPULSION
from chemorep.model.potential import positive_power
from chemorep.problem.case import CaseError, Output
from chemorep.schemes import Scheme, SigmaScheme
from chemorep.simulation.diagnostics.energies import Energies
from chemorep.simulation.diagnostics.laplacian import Laplacian
from chemorep.simulation.diagnostics.readings import Readings

Row = dict[str, float]
_OF_A_STEP = ("step", "t", "iterations", "order", "k", "rejected")


def _further_columns(scheme: Scheme, output: Output) -> dict[str, Callable[[], Any]]:
    columns: dict[str, Callable[[], Any]] = {}
    try:
        for number, point in enumerate(output.probes or (), start=1):
            columns[f"u_probe{number}"] = Probe(scheme.u, point)
            columns[f"v_probe{number}"] = Probe(scheme.v, point)
    except InputError as error:
        raise CaseError(str(error), ("output", "probes")) from None
    for name, column in scheme.history_columns().items():
        columns[name] = KeptForm(column) if isinstance(column, Form) else column
    return columns


class Diagnostics:
    """Measures the scheme's current state. The values are global and the same on every rank."""

    def __init__(self, scheme: Scheme, norms: Norms, output: Output) -> None:
        self._scheme, self._output = scheme, output
        self._further = _further_columns(scheme, output)
        repels = scheme.case.model.energy_law == REPULSION
        # RE_e has the gradient of u, and would miss its jumps.
        self._has_residuals = output.residuals and repels and scheme.U.ufl_element() in H1
        self._u_volumes, self._v_volumes = (
            KeptForm(TestFunction(space) * scheme.exact)().copy() for space in (scheme.U, scheme.V)
        )
        self._u_stiffness = norms.stiffness(scheme.U)
        below = NodalFunction(scheme.u, lambda s: np.minimum(s, 0.0), lambda s: np.heaviside(-s, 0))
        self._negative_part = KeptForm(below * below * dx(degree=2 * scheme.u_element[1]))
        self._laplacian = Laplacian(scheme)
        self.energies = Energies(scheme, norms, self._laplacian)
        dissipation = scheme.dissipation() if output.energy_law and repels else None
        self._dissipation = None if dissipation is None else KeptForm(dissipation)
        self._readings = Readings(scheme) if output.readings else None
        self.last_mass = math.nan
        self.follow_model()

    def follow_model(self) -> None:
        """Call it when a coefficient has been assigned another value."""
        scheme, self._sigma_b = self._scheme, None
        if isinstance(scheme, SigmaScheme) and self._has_residuals:
            b_product = scheme.b_product(TrialFunction(scheme.Sigma), TestFunction(scheme.Sigma))
            self._sigma_b = QuadraticForm(b_product * scheme.exact)

    def mass(self) -> float:
        if isinstance(u := self._scheme.u, DerivedFunction):
            u.refresh()
        return float(u.comm.allreduce(self._u_volumes @ values(u)))

    def measure(self, k: float = math.nan) -> Row:
        """The row of the current state, which a step of k has made of the one measured before."""
        scheme, comm, output = self._scheme, self._scheme.mesh.comm, self._output
        self.last_mass = self.mass()
        u, v = values(scheme.u), values(scheme.v)
        lows = np.array([u.min(initial=np.inf), -u.max(initial=-np.inf), v.min(initial=np.inf)])
        comm.Allreduce(MPI.IN_PLACE, lows, op=MPI.MIN)
        if self._has_residuals or output.energy_law or output.readings:
            self._laplacian.update()
        energies, changes = self.energies.measure()
        row = {
            "mass": self.last_mass,
            "int_v": comm.allreduce(self._v_volumes @ v),
            "min_u": lows[0],
            "max_u": -lows[1],
            "min_v": lows[2],
            "negative_l2": math.sqrt(self._negative_part()) if lows[0] < 0 else 0.0,
            "energy": energies["exact"],
            "scheme_energy": energies["scheme"],
            "residual": math.nan,
            "residual_sigma": math.nan,
        }
        if self._has_residuals and not math.isnan(k):
            row |= self._residuals({name: change / k for name, change in changes.items()})
        if output.energy_law:
            stepped = not math.isnan(k)
            row["dissipation"] = self._dissipation() if self._dissipation and stepped else math.nan
            row["energy_defect"] = changes["scheme"] / k + row["dissipation"]
        if self._readings:
            row |= self._readings.measure(k)
        for name, column in self._further.items():
            if (
                name in row
                or name in _OF_A_STEP
                or (name == "mass_added" and scheme.case.model.reaction)
                or name.startswith("error_")
                or not name.isidentifier()
            ):
                raise InputError(
                    f"a column cannot be called {name!r}; give it a new name, of one word"
                )
            row[name] = column()
        return {name: float(value) for name, value in row.items()}

    def _residuals(self, rates: Row) -> Row:
        scheme, m = self._scheme, self._scheme.model.numbers()
        root = positive_power(values(scheme.u), m.p / 2)
        of_u = 4 * m.D / m.p * self._u_stiffness.centred(root)
        of_v = m.delta * self._laplacian.squared_norm() + m.beta * self.energies.gradient_squared
        residuals = {"residual": rates["exact"] + of_u + m.signal_weight * of_v}
        if self._sigma_b and isinstance(scheme, SigmaScheme):
            of_sigma = m.signal_weight * self._sigma_b(values(scheme.sigma))
            residuals["residual_sigma"] = rates["sigma"] + of_u + of_sigma
        return residuals
