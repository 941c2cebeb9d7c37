"""The columns of [output.integrals]."""

import math
import warnings

from firedrake import Constant, SpatialCoordinate

from chemorep.fem.assembly.kernels import KeptForm
from chemorep.problem.case import CaseError
from chemorep.schemes.base import Scheme, fields_of


class Integral:
    """The formula sees the fields as they are, with any undershoot, so that "u" gives the mass."""

    def __init__(self, scheme: Scheme, name: str) -> None:
        x = SpatialCoordinate(scheme.mesh)
        self._formula = scheme.case.integrand(name, len(x))
        known = {**scheme.model.named, **fields_of(scheme)}
        try:
            integrand = self._formula.as_ufl(x, scheme.step_constants.t, known)
        except (ValueError, ArithmeticError) as error:
            raise CaseError(str(error), self._formula.place) from None
        # UFL would drop an integrand that is zero, and the mesh with it.
        self._form = KeptForm((integrand + Constant(0.0)) * scheme.nonpolynomial)
        self._has_warned = False

    def __call__(self) -> float:
        if math.isfinite(value := float(self._form())):
            return value
        if not self._has_warned:
            self._has_warned = True
            warnings.warn(
                f"{self._formula} is not finite, so its entry is left empty. If a field may be 0 "
                "or negative, guard it, as in if(u > 0, u*log(u), 0)",
                stacklevel=2,
            )
        return math.nan
