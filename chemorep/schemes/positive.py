"""What the schemes share that lump u and v and keep u ≥ 0 by their fluxes along edges."""

from typing import ClassVar

import numpy as np
from firedrake import Constant
from ufl import Form
from ufl.core.expr import Expr

from chemorep.model import Array
from chemorep.schemes.guarantees import Hypothesis
from chemorep.schemes.power import PowerScheme


class PositiveScheme(PowerScheme):
    """A subclass writes `flux_term`, whose matrix in a sweep must be that of an M-matrix."""

    always_lumps_v = True
    keeps_u_nonnegative: ClassVar[Hypothesis | bool] = True

    def _read_by(self, owner: type, *methods: str) -> list[Constant] | None:
        """The `reads` of these methods of `owner`. One that a subclass wrote may read anything."""
        are_known = all(getattr(type(self), name) is getattr(owner, name) for name in methods)
        return self.model.all_constants if are_known else None

    def flux_term(self, u: Expr, u_bar: Expr) -> Form:
        raise NotImplementedError

    def u_equation(self, u: Expr, u_bar: Expr) -> Form:
        rate = (u - self.u_old) / self.k * u_bar * self.lumped
        return rate + self.flux_term(u, u_bar) - self.model.reaction_term(u, u_bar)

    def production(self, v_bar: Expr) -> Form:
        """α(u^p, v̄)ʰ."""
        return self.model.alpha * self.u_to_p * v_bar * self.lumped

    def move(self, u: Array, change: Array) -> Array:
        """No value of an iterate falls by more than a factor 100."""
        return np.maximum(u + change, np.abs(u) / 100)
