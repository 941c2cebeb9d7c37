"""The columns of a history: mass, extrema, energies and the residual of the energy law."""

import math

import numpy as np
from firedrake import TestFunction, TrialFunction
from mpi4py import MPI

from chemorep.fem.arrays import values
from chemorep.fem.equation import Equation
from chemorep.fem.kernels import KeptForm
from chemorep.fem.matrices import Norms, QuadraticForm
from chemorep.model.potential import positive_power
from chemorep.problem.case import Output
from chemorep.schemes import Scheme, SigmaScheme, terms
from chemorep.simulation.readings import Readings
from chemorep.solvers.block import BlockSolver

Row = dict[str, float]


class Diagnostics:
    """Measures the scheme's current state. The values are global and the same on every rank."""

    def __init__(self, scheme: Scheme, norms: Norms, output: Output) -> None:
        energy_law = output.energy_law
        self._readings = Readings(scheme) if output.readings else None
        self._scheme, self._p, self._k = scheme, float(scheme.p), float(scheme.k)
        self._u_volumes, self._v_volumes = (
            KeptForm(TestFunction(space) * scheme.exact)().copy() for space in (scheme.U, scheme.V)
        )
        self._u_mass, self._u_stiffness = norms.mass(scheme.U), norms.stiffness(scheme.U)
        self._v_stiffness = norms.stiffness(scheme.V)
        self._laplacian = BlockSolver(Equation(scheme.laplacian_v, scheme.laplacian_equation))
        self._u_to_p = KeptForm(terms.positive_power(scheme.u, scheme.p) * scheme.nonpolynomial)
        energy, dissipation = scheme.energy(), scheme.dissipation() if energy_law else None
        self._scheme_energy = None if energy is None else KeptForm(energy)
        self._dissipation = None if dissipation is None else KeptForm(dissipation)
        self._energy_law = energy_law
        if isinstance(scheme, SigmaScheme):
            b_product = terms.b_product(TrialFunction(scheme.Sigma), TestFunction(scheme.Sigma))
            self._sigma_mass = norms.mass(scheme.Sigma)
            self._sigma_b = QuadraticForm(b_product * scheme.exact)
        self._previous: Row = {}

    def measure(self) -> Row:
        """The row of the current state. Time differences refer to the state measured before."""
        scheme, comm = self._scheme, self._scheme.mesh.comm
        u, v = values(scheme.u), values(scheme.v)
        if not self._laplacian.solve():
            raise ArithmeticError("the mass matrix of v could not be inverted")
        laplacian_squared = values(scheme.laplacian_v) @ self._laplacian.rhs
        sums = np.array([self._u_volumes @ u, self._v_volumes @ v, laplacian_squared])
        lows = np.array([u.min(initial=np.inf), -u.max(initial=-np.inf), v.min(initial=np.inf)])
        comm.Allreduce(MPI.IN_PLACE, sums)
        comm.Allreduce(MPI.IN_PLACE, lows, op=MPI.MIN)

        entropy, gradient_squared = float(self._u_to_p()) / (self._p - 1), self._v_stiffness(v)
        u_dissipation = 4 / self._p * self._u_stiffness(positive_power(u, self._p / 2))
        energies: Row = {"exact": entropy + gradient_squared / 2}
        energies["scheme"] = (
            float(self._scheme_energy()) if self._scheme_energy else energies["exact"]
        )
        sigma_dissipation = math.nan
        if isinstance(scheme, SigmaScheme):
            energies["sigma"] = entropy + self._sigma_mass(values(scheme.sigma)) / 2
            sigma_dissipation = self._sigma_b(values(scheme.sigma))
        rates = {name: (energies[name] - old) / self._k for name, old in self._previous.items()}
        self._previous = energies

        row = {
            "mass": sums[0],
            "int_v": sums[1],
            "min_u": lows[0],
            "max_u": -lows[1],
            "min_v": lows[2],
            "negative_l2": math.sqrt(self._u_mass(np.minimum(u, 0.0))) if lows[0] < 0 else 0.0,
            "energy": energies["exact"],
            "scheme_energy": energies["scheme"],
            "residual": rates.get("exact", math.nan) + u_dissipation + sums[2] + gradient_squared,
            "residual_sigma": rates.get("sigma", math.nan) + u_dissipation + sigma_dissipation,
        }
        if self._energy_law:
            row["dissipation"] = self._dissipation() if self._dissipation and rates else math.nan
            row["energy_defect"] = rates.get("scheme", math.nan) + row["dissipation"]
        if self._readings:
            row |= self._readings.measure(self._k)
        return {name: float(value) for name, value in row.items()}
