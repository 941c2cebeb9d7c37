"""The equation of an unknown in the space "R", with everything else frozen."""

import math

import numpy as np
import ufl

from chemorep.fem.arrays import store, values
from chemorep.fem.assembly.kernels import KeptForm
from chemorep.fem.equation import Equation


class ScalarSolver:
    """Solves as = b for the number s, from the bilinear and the linear part of the equation."""

    modes, iterates_slowly = None, False

    def __init__(self, equation: Equation, left: ufl.Form, right: ufl.Form) -> None:
        self.equation = equation
        if left.arguments():
            left = ufl.replace(left, {left.arguments()[1]: ufl.as_ufl(1.0)})
        self._a, self._b = (KeptForm(side) if side.arguments() else None for side in (left, right))

    def solve(self, slack: float = 0.0, may_be_last: object = None) -> bool:
        """False if s is not in its own equation, as a Lagrange multiplier is not in its
        constraint. Newton's method then takes over."""
        a, b = (float(side()) if side else 0.0 for side in (self._a, self._b))
        if self.equation.load is not None:
            b += values(self.equation.load).item()
        if solved := a != 0 and math.isfinite(b / a):
            store(self.equation.unknown, np.array([b / a]))
        return solved
