"""Other ways to read the terms of RE_e. Each column is what one of them adds to the residual."""

import math

from firedrake import dx, grad

from chemorep.fem.assembly.kernels import KeptForm
from chemorep.fem.equation import Equation
from chemorep.problem.case import CaseError
from chemorep.schemes import Scheme
from chemorep.schemes.power import PowerScheme
from chemorep.schemes.terms import mean_positive_power, square
from chemorep.solvers.block import BlockSolver


class Readings:
    def __init__(self, scheme: Scheme) -> None:
        if scheme.r > 1 or scheme.v_lumped or scheme.u_element != ("CG", 1):
            reason = "needs the fields of the paper's section 5.2: u and v in P1, and v not lumped"
            raise CaseError(reason, ("output", "readings"))
        if scheme.model.is_logarithmic:
            reason = "needs p > 1: at p = 1 the integral of |∇u|²/u is infinite where u reaches 0"
            raise CaseError(reason, ("output", "readings"))
        u, p, self._model = scheme.u, scheme.p, scheme.model
        entropy = scheme.model.entropy(u)
        self._entropy = KeptForm(entropy * scheme.lumped - entropy * scheme.nonpolynomial)
        laplacian = scheme.laplacian_v.copy(deepcopy=True)
        self._lumped = BlockSolver(
            Equation(
                laplacian,
                lambda f, g: f * g * scheme.lumped - scheme.laplacian_v * g * scheme.exact,
            )
        )
        self._laplacian = KeptForm(
            square(laplacian) * scheme.lumped - square(scheme.laplacian_v) * scheme.exact
        )
        literal = p * mean_positive_power(u, float(p) - 2) * square(grad(u))
        interpolant = 4 / p * square(grad(PowerScheme.nodal_power(u, float(p) / 2)))
        self._u_term = KeptForm((literal - interpolant) * dx(degree=0))
        self._previous = math.nan

    def measure(self, k: float) -> dict[str, float]:
        """After a step of k, with the scheme's `laplacian_v` up to date."""
        previous, self._previous = self._previous, float(self._entropy())
        self._lumped.solve()
        m = self._model.numbers()
        return {
            "shift_lumped_energy": (self._previous - previous) / k,
            "shift_lumped_laplacian": m.signal_weight * m.delta * float(self._laplacian()),
            "shift_literal_u": m.D * float(self._u_term()),
        }
