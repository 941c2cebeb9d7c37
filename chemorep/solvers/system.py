"""All that the solvers and the time methods are told of a scheme."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from firedrake import Constant, Function

from chemorep.fem.assembly.matrices import Norms
from chemorep.fem.equation import Equation
from chemorep.fem.geometry.pieces import Pieces
from chemorep.model import Array


class Scale(NamedTuple):
    """What is known of one unknown, in the units of the case. Its size is its root mean square."""

    # Its equation's diagonal is about that of (1/k + decay)M + diffusivity K.
    diffusivity: float = 0.0
    decay: float = 0.0
    # No equation has its old value, so its own has no 1/k, and it follows the others at once.
    is_elliptic: bool = False
    # Its terms can cancel, which leaves a round-off far above its own last digit.
    is_signed: bool = True
    # How large the terms of its equation could make it, if it is signed.
    reach: float = 0.0
    # The relative change of another unknown that one unit of this one causes.
    influence: float = 0.0
    # A gradient counts as no smaller than the unknown of this name over this length.
    gradient_of: tuple[str, float] | None = None
    # The sum of its equations is a balance, which must hold to round-off however it is solved.
    is_balanced: bool = False

    @property
    def floor(self) -> float:
        """Below this share of the largest size that it has had, its error is not controlled."""
        return 1e-6 if self.is_signed else 1e-20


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
    # By name, for the coupled and then the recovered unknowns.
    scales: Mapping[str, Scale]
    norms: Norms
    pieces: Pieces
    # The rate of each gain in the balances, such as a reaction, as the last iteration applied it.
    gains: Callable[[], Array] | None = None
    # Whether the model can have a threshold or an exchange, at which Picard's iteration is slow.
    may_be_slow: bool = False
    # Whether the steps have a tolerance, and so need not be solved to round-off.
    is_adaptive: bool = False


class Aim(NamedTuple):
    """How exactly to solve one step, and what is known from the steps before it."""

    # The largest size that each unknown has had.
    largest: Array | float = 0.0
    # The `Convergence.lag` of a step like this one.
    lag: float = math.inf
    # Its `Convergence.least_lag`; None if that is to be measured now.
    least_lag: float | None = 0.0
    # It is solved to this tolerance if that is below the case's own, or if it `is_rough`.
    tol: float = math.inf
    is_rough: bool = False
    # Whether to try continuation where Newton's method fails.
    persist: bool = True
    # The last solve had the same k and nearly the same fields, as a first stage has.
    is_second: bool = False
