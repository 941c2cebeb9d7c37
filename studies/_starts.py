"""The paper's schemes with just one initial field interpolated, and the others projected."""

from firedrake import Function
from ufl.core.expr import Expr

from chemorep.fem.equation import Equation
from chemorep.schemes import Scheme, us0, useps, uv


def interpolating(scheme: Scheme, field: Function, data: Expr) -> Equation:
    nodal = Function(field.function_space()).interpolate(data)
    return Equation(field, lambda f, g: (f - nodal) * g * scheme.exact)


class InterpolatedV(Scheme):
    def projections(self, u0: Expr, v0: Expr) -> list[Equation]:
        others = [each for each in super().projections(u0, v0) if each.unknown is not self.v]
        return [*others, interpolating(self, self.v, v0)]


class UVFromU(uv.UV):
    def projections(self, u0: Expr, v0: Expr) -> list[Equation]:
        return [interpolating(self, self.u, u0), *super().projections(u0, v0)[1:]]


class UVFromV(InterpolatedV, uv.UV):
    pass


class USepsFromV(InterpolatedV, useps.USeps):
    pass


class US0FromV(InterpolatedV, us0.US0):
    pass
