"""UVpos and UVany with attraction, reactions, varying coefficients or an elliptic signal.

The equations of docs/models.md go to MINPACK as they stand, without sweeps or derivatives.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import root

from .cases import evaluate
from .positive_schemes import PositiveScheme, UVany, UVpos
from .scheme import NotConverged, State


def zero_of(residual, guess):
    found = root(residual, guess, method="hybr", options={"xtol": 1e-14}).x
    if not abs(residual(found)).max() <= 1e-11 * abs(found).max():
        raise NotConverged("MINPACK found no solution")
    return found


class General(PositiveScheme):
    has_energy_law = False

    def __init__(self, case):
        super().__init__(case)
        self.formulas = case

    def at_nodes(self, formula, state, t):
        return evaluate(str(formula), self.mesh.points, u=state.u, v=state.v, t=t)

    def signal_rate(self, state, t):
        """δΔv − βv + αu^p + g at the vertices."""
        c, (u, v, _) = self.formulas, state
        local = c.alpha * u**c.p - c.beta * v + self.at_nodes(c.signal_reaction, state, t)
        return local - c.delta * (self.V.stiffness @ v) / self.m

    def density_rate(self, state, t):
        c, cells = self.formulas, self.mesh.cells
        D, chi = (sum(self.mesh.ends(self.at_nodes(f, state, t))) / 2 for f in (c.D, c.chi))
        self.case = replace(c, D=D, chi=chi)
        outflow = self.U.vector(self._outflow(state.u[cells], state.v[cells]))
        self.case = c
        return self.at_nodes(c.reaction, state, t) - outflow / self.m

    def initial_state(self):
        c = self.formulas
        u, v = self.lumped_projection(c.u), self.lumped_projection(c.v)
        if c.elliptic_signal:
            v = zero_of(lambda v: 1e-3 * self.signal_rate(State(u, v), 0.0), v + 1)
        return State(u, v)

    def euler(self, old, k, t):
        tau = 0 if self.formulas.elliptic_signal else 1

        def residual(both):
            u, v = np.split(both, 2)
            new = State(abs(u), v)
            of_u = u - old.u - k * self.density_rate(new, t)
            return np.concatenate([of_u, tau * (v - old.v) - k * self.signal_rate(new, t)])

        return State(*np.split(zero_of(residual, np.concatenate(old)), 2)), 0

    def residuals(self, state, old, k):
        return {}

    def measure(self, state):
        c, (u, v, _) = self.formulas, state
        row = {"mass": self.m @ u, "int_v": self.m @ v, "min_u": u.min(), "max_u": u.max()}
        row["min_v"] = v.min()
        if not any(isinstance(term, str) for term in (c.D, c.chi, c.reaction, c.signal_reaction)):
            signal = c.delta * v @ (self.V.stiffness @ v) + c.beta * self.m @ v**2
            cells = c.D * self.lumped_entropy(u) + c.chi * self.m @ (u * v)
            row["scheme_energy"] = cells - c.chi / (2 * c.alpha) * signal
        return row


SCHEMES = {s.__name__: type(s.__name__, (General, s), {}) for s in (UVpos, UVany)}
