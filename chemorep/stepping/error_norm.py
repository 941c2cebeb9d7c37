"""The size of a step's estimated error, which adaptive steps compare with their tolerance."""

import math

import numpy as np

from chemorep.model import Array
from chemorep.solvers.implicit import ImplicitSolver
from chemorep.stepping.base import Level

# No error of a field has to be below this share of its size.
FINEST = 1e-10
# A stage is solved to this share of the error that its step may have.
OF_THE_ERROR = 5e-3
# In a step that has become very short, a field counts as at least this share of its largest size.
SHORT_FLOOR = 1e-6


class ErrorNorm:
    """The largest error of any unknown that has a time derivative, in L² and relative to itself.

    That would not see a small ripple or oscillation that is about to grow. So the estimate E must
    also be small against the change C of the step, which is then short against the time scale of
    whatever is changing: (E/2C)² is held to the tolerance too, until E is down to `FINEST`.
    """

    def __init__(self, solver: ImplicitSolver, tolerance: float) -> None:
        self._solver, self._tolerance, unknowns = solver, tolerance, solver.unknowns
        self._norms = [solver.system.norms.mass(f.function_space()) for f in unknowns.fields]
        self._of_one = self._of(np.ones(unknowns.size))
        self._evolves = np.array([not scale.is_elliptic for scale in solver.scales])
        self._number = {field.name(): number for number, field in enumerate(unknowns.fields)}

    def _of(self, x: Array) -> Array:
        pairs = zip(self._norms, self._solver.unknowns.parts, strict=True)
        return np.sqrt(np.abs([squared(x[part]) for squared, part in pairs]))

    def _at_least(self, sizes: Array, floors: Array) -> Array:
        sizes = np.maximum(sizes, floors)
        for number, scale in enumerate(self._solver.scales):
            if scale.gradient_of:
                name, length = scale.gradient_of
                sizes[number] = max(sizes[number], sizes[self._number[name]] / length)
        return np.where(self._evolves & (sizes != 0), sizes, np.inf)

    def __call__(
        self, estimate: Array, start: Level, share: float, may_grow: bool, is_short: bool
    ) -> float:
        """The unknowns hold the end of a step from `start`, whose k is this `share` of the run."""
        y, floors = self._solver.unknowns.get(), self._solver.floors(start.largest)
        if is_short:  # as where a field dies out in a finite time
            floors = np.maximum(floors, SHORT_FLOOR * start.largest)
        changes = self._of(y - start.values[: len(y)])
        # A field that passes through zero has the size of its change.
        sizes = self._at_least(np.maximum(self._of(y), changes), floors * self._of_one)
        errors, changes = self._of(estimate) / sizes, changes / sizes
        # From zero the relative error need never shrink, so the step only has to be short.
        leaves_zero = (start.sizes * self._of_one <= FINEST * sizes) & (errors > 0.05)
        leaves_zero &= changes > 0.5
        error = float(np.where(leaves_zero, np.minimum(errors, share), errors).max())
        E, C = (math.hypot(*each[~leaves_zero]) for each in (errors, changes))
        if may_grow and not is_short and E > 0:
            return max(error, min((E / max(2 * C, E / 1e9)) ** 2, self._tolerance * E / FINEST))
        return error

    def solver_tolerance(self, start: Level, change: Array) -> float:
        """For the stages of a step that will add about this `change` to the coupled unknowns."""
        changes = self._solver.state.sizes(change)
        sizes = self._at_least(start.sizes, self._solver.floors(start.largest))[: len(changes)]
        C, tolerance = math.hypot(*changes / sizes), self._tolerance
        return OF_THE_ERROR * min(tolerance, max(2 * C * math.sqrt(tolerance), FINEST))
