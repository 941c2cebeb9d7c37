"""A scalar auxiliary variable: s follows √e, where e is the mean of the entropy G(u), plus 1.

The explicit drift and production carry the factor ξ = s/√e, which is 1 for the exact solution.
The step is linear, and ∫s² + (χ/2α)‖∇v‖² decreases for every k.
"""

from firedrake import FunctionSpace, diff, grad, inner, sqrt, variable

from chemorep.schemes import ANY_MESH, Equation, NodalFunction, Scheme


class SAV(Scheme):
    uses_model = True
    energy_decays_on = ANY_MESH

    def setup(self):
        super().setup()
        numbers, p = FunctionSpace(self.mesh, "R", 0), self.case.model.p
        self.s, self.s_old = self.unknown(numbers, "s")
        self.e, self.e_old = self.unknown(numbers, "e")
        self.power, self.root = self.old_power(p), self.old_power(p / 2)
        self.xi = self.s / sqrt(self.e_old)

    def old_power(self, q):
        u = self.u_old
        return NodalFunction(u, lambda a: a.clip(0) ** q, lambda a: q * a.clip(1e-99) ** (q - 1))

    def u_equation(self, u, u_bar):
        flux = self.model.D * grad(u) + self.xi * self.model.chi * self.u_old * grad(self.v_old)
        return ((u - self.u_old) / self.k * u_bar + inner(flux, grad(u_bar))) * self.exact

    def production(self, v_bar):
        return self.xi * self.model.alpha * self.power * v_bar * self.v_mass

    def s_equation(self, s, test):
        """The law of the entropy. Times ξ, its drift cancels the production in that of ∇v."""
        size, slope = sqrt(self.e_old), grad(self.root)
        diffusion = s / size * 4 * self.model.D / self.p * inner(slope, slope)
        drift = self.model.chi * inner(grad(self.power), grad(self.v))
        return (2 * size * (s - self.s_old) / self.k + diffusion + drift) * test * self.exact

    def equations(self):
        return [*super().equations(), Equation(self.s, self.s_equation)]

    def recovered(self):
        entropy = self.model.entropy(self.u) + 1
        return [Equation(self.e, lambda e, test: (e - entropy) * test * self.nonpolynomial)]

    def projections(self, u0, v0):
        start = Equation(self.s, lambda s, test: (s - sqrt(self.e)) * test * self.exact)
        return [*super().projections(u0, v0), *self.recovered(), start]

    def energy(self):
        return self.s**2 * self.exact + self.signal_energy()

    def model_residuals(self, u, v, u_t, v_t):
        forcing, w = super().model_residuals(u, v, u_t, v_t), variable(u)
        return forcing | {"s": diff(self.model.entropy(w), w) * forcing["u"]}
