"""The size of a step's estimated error, which adaptive steps compare with their tolerance."""

import math

import numpy as np

from chemorep.model import Array
from chemorep.solvers.state import State
from chemorep.solvers.system import System

# No error of a field has to be below this share of its size.
FINEST = 1e-10
# A stage is solved to this share of the error that its step may have.
OF_THE_ERROR = 1e-2


class ErrorNorm:
    """The largest error of any unknown, in L² and relative to that unknown.

    A pattern starts as a ripple on a constant, in which that would see no error. So in the general
    model only the error's mean is relative to the field, and the rest to the field's variation.
    """

    def __init__(self, system: System, unknowns: State, tolerance: float) -> None:
        self._system, self._unknowns, self._tolerance = system, unknowns, tolerance
        self._fields = {
            field.name(): (part, system.norms.mass(field.function_space()))
            for field, part in zip(unknowns.fields, unknowns.parts, strict=True)
        }
        # The squared norm of the size below which the solver takes a field for zero.
        self._floors = {
            name: squared(np.full(part.stop - part.start, system.scales[name].floor))
            for name, (part, squared) in self._fields.items()
        }

    def __call__(self, estimate: Array, start: Array, share: float) -> float:
        """The unknowns hold the end of the step, `start` its beginning; `share` is k/end."""
        y, scales = self._unknowns.get(), self._system.scales
        sizes = {
            name: max(squared(y[part]), 1e-6 * self._floors[name])
            for name, (part, squared) in self._fields.items()
        }
        for name in sizes:
            if gradient_of := scales[name].gradient_of:
                sizes[name] = max(sizes[name], sizes[gradient_of[0]] / gradient_of[1] ** 2)
        errors = [0.0]
        for name, (part, squared) in self._fields.items():
            if scales[name].is_elliptic:  # it follows the others at once, and may jump in time
                continue
            if not self._system.is_general:
                errors.append(abs(squared(estimate[part])) / sizes[name])
            elif not squared(start[part]):
                # From zero the relative error never shrinks, so the step only has to be short.
                errors.append(share**2 if squared(y[part]) else 0.0)
            else:
                mean, rest = self._split(name, estimate)
                errors += [mean / sizes[name], rest / self._variation(name, y, sizes[name])]
        return math.sqrt(np.max(errors))

    def _split(self, name: str, array: Array) -> tuple[float, float]:
        """The squared norms of a field's mean over the nodes, and of the rest."""
        part, squared = self._fields[name]
        total, count = self._unknowns.total(np.array([array[part].sum(), len(array[part])]))
        mean = np.full_like(array[part], total / count)
        return squared(mean), abs(squared(array[part] - mean))

    def _variation(self, name: str, y: Array, size: float) -> float:
        return max(self._split(name, y)[1], size * (FINEST / self._tolerance) ** 2)

    def solver_tolerance(self, start: Array) -> float:
        """To which the stages must be solved, for their error to stay well below the step's."""
        shares = [1.0]
        for name, (part, squared) in self._fields.items():
            if size := squared(start[part]):
                variation = self._variation(name, start, max(size, 1e-6 * self._floors[name]))
                shares.append(variation / max(size, self._floors[name]))
        return OF_THE_ERROR * max(self._tolerance * math.sqrt(min(shares)), FINEST)
