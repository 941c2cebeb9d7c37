"""What a search notes of one problem: which properties it keeps, and which it breaks."""

import sys
from dataclasses import dataclass, field
from typing import NamedTuple

from chemorep.problem.model import Model

# As a run names its guarantees.
MASS, BALANCE, ENERGY = "mass conservation", "mass balance", "energy decay"
IDENTITY = "energy identity"
OF_MASS = (MASS, BALANCE)
# A relative violation below this is never taken for more than round-off.
LEAST_BREACH = 1e-8
ROUND_OFF_OF_A_TERM = 100 * sys.float_info.epsilon
# A u that exceeds its initial mean by this factor has blown up.
BLOW_UP = 1e6
REFUSED, UNSOLVED, BLOWN_UP, ROUND_OFF = "refused", "unsolved", "blown up", "round-off"


class Breach(NamedTuple):
    """The property `name` fails at the `step`th step of k, by the relative amount `size`."""

    name: str
    k: float
    step: int
    size: float
    message: str


@dataclass
class Attempt:
    """`tried` has the sizes of step with which each property was judged, `breaches` the first of
    each property for each size, and `excused` an instance of each thing that breaks no promise."""

    model: Model
    promised: set[str] = field(default_factory=set)
    hypotheses: dict[str, str] = field(default_factory=dict)
    has_negative_weights: bool = False
    tried: dict[str, set[float]] = field(default_factory=dict)
    breaches: list[Breach] = field(default_factory=list)
    excused: dict[str, str] = field(default_factory=dict)


def allowance(name: str, stiffness: float, tol: float) -> float:
    """The relative violation that round-off and the tolerance of the solver can explain.

    `stiffness` is how many times what a cell holds the terms of a step can be."""
    # The identity is the equations' residual, tested; the others need only their solution.
    error = tol if name == IDENTITY else ROUND_OFF_OF_A_TERM
    allowed = max(LEAST_BREACH, 100 * tol) + error * stiffness
    # A sign or an energy that is wrong in its leading digits is wrong, even in a blow-up.
    return allowed if name in (*OF_MASS, IDENTITY) else min(allowed, 1e-2)
