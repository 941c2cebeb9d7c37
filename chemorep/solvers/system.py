"""All that the solvers and the time methods are told of a scheme."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from firedrake import Constant, Function

from chemorep.fem.equation import Equation
from chemorep.fem.assembly.matrices import Norms
from chemorep.fem.geometry.pieces import Pieces
from chemorep.model import Array


class Scale(NamedTuple):
    """What is small and what is large for one unknown, in the units of the case."""

    # The unknown counts as no smaller than this, since below it may be all round-off.
    floor: float
    # Its equation's diagonal is about that of (1/k + decay)M + diffusivity K.
    diffusivity: float
    decay: float = 0.0
    # The relative change of the first unknown that one unit of this one causes.
    influence: float = 0.0
    # A gradient counts as no smaller than the unknown of this name over this length.
    gradient_of: tuple[str, float] | None = None
    # Its equation has no time derivative, and so no 1/k.
    is_elliptic: bool = False


class System(NamedTuple):
    """The equations of one implicit step, and the functions through which time enters them."""

    coupled: Sequence[Equation]
    # Linear equations that are solved after the coupled ones.
    recovered: Sequence[Equation]
    # Each field with its value one step before; each of those with the one before it, if any.
    old: Sequence[tuple[Function, Function]]
    older: Sequence[tuple[Function, Function]]
    k: Constant
    # How many of the older values lie at equal steps.
    past_steps: Constant
    # Tells the forms the time at the end of a step, and the step's size.
    set_time: Callable[[float, float], None]
    # The curve along which Newton's method changes the first unknown.
    move: Callable[[Array, Array], Array]
    scales: Mapping[str, Scale]
    norms: Norms
    pieces: Pieces
    # The integral of the first unknown's reaction, as the last sweep applied it.
    reaction: Callable[[], float] | None = None
    # Whether the model is more than repulsion with constant coefficients. Then a small ripple can
    # grow, a sink can empty a place, and backward Euler can raise the energy.
    is_general: bool = False
    # Whether the steps have a tolerance, and so need not be solved to round-off.
    is_adaptive: bool = False
