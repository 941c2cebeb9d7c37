"""The IMEX Runge–Kutta method (2,2,2) of Ascher, Ruuth and Spiteri (1997).

Diffusion and decay are implicit, and drift and production explicit. So a step is four linear solves
with constant matrices, but it is stable for small steps only.
"""

from typing import ClassVar

from firedrake import grad, inner

from chemorep.schemes import Equation, Scheme, positive_power

GAMMA = 1 - 0.5**0.5
# The weights of the step's end, by the share of the step at which a term is taken.
IMPLICIT = {GAMMA: 1 - GAMMA, 1: GAMMA}
EXPLICIT = {0: 1 - 1 / (2 * GAMMA), GAMMA: 1 / (2 * GAMMA)}


class IMEXRungeKutta(Scheme):
    uses_model = True
    order_in_time = 2
    largest_step = 1e-4
    stage_forcing: ClassVar = {
        "u1": ("u", GAMMA),
        "v1": ("v", GAMMA),
        "u": ("u", IMPLICIT),
        "v": ("v", IMPLICIT),
    }

    def setup(self):
        super().setup()
        self.us = {0: self.u_old, GAMMA: self.unknown(self.U, "u1")[0], 1: self.u}
        self.vs = {0: self.v_old, GAMMA: self.unknown(self.V, "v1")[0], 1: self.v}

    def stage(self, time, implicit, explicit):
        """The equations of u and v at that share of the step. Each set of weights sums to 1."""
        m, k = self.model, time * self.k

        def of_u(u, u_bar):
            us = self.us | {time: u}
            flux = m.D * grad(sum(weight * us[c] for c, weight in implicit.items()))
            for c, weight in explicit.items():
                flux += weight * m.chi * us[c] * grad(self.vs[c])
            return ((u - self.u_old) / k * u_bar + inner(flux, grad(u_bar))) * self.exact

        def of_v(v, v_bar):
            mean = sum(weight * (self.vs | {time: v})[c] for c, weight in implicit.items())
            made = sum(w * positive_power(self.us[c], self.p) for c, w in explicit.items())
            return (
                ((v - self.v_old) / k + m.beta * mean) * v_bar * self.exact
                + m.delta * inner(grad(mean), grad(v_bar)) * self.exact
                - m.alpha * made * v_bar * self.nonpolynomial
            )

        return [Equation(self.us[time], of_u), Equation(self.vs[time], of_v)]

    def equations(self):
        return self.stage(GAMMA, {GAMMA: 1}, {0: 1}) + self.stage(1, IMPLICIT, EXPLICIT)
