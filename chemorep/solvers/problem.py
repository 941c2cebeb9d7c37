"""All that the solvers are told of a time step."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from firedrake import Constant

from chemorep.fem.equation import Equation
from chemorep.fem.matrices import Norms
from chemorep.fem.pieces import Pieces
from chemorep.model import Array
from chemorep.model.coefficients import Coefficients
from chemorep.solvers.state import Scales


class Problem(NamedTuple):
    """`move` is the curve along which Newton's method changes u."""

    equations: Sequence[Equation]
    k: Constant
    move: Callable[[Array, Array], Array]
    model: Coefficients
    scales: Scales
    norms: Norms
    pieces: Pieces
