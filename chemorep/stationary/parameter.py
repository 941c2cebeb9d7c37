"""The number that a branch is followed in, and all that depends on it."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

from chemorep.errors import InputError
from chemorep.model.coefficients import NAMES
from chemorep.model.expression import Tree, names_in
from chemorep.problem.case import Case
from chemorep.problem.model import Constants

# The constant that stands in for a coefficient, since a formula has its numbers built in.
_STAND_IN = "followed_coefficient"


class Parameter:
    """`name` is as in `Case.vary`. It goes from `ends[0]` to `ends[1]`."""

    def __init__(self, case: Case, follow: Mapping[str, Any]) -> None:
        try:
            ((self.name, (first, last)),) = follow.items()
            self.ends = float(first), float(last)
        except (AttributeError, TypeError, ValueError):
            raise InputError("follow one parameter with its range, as in {'c': (10, 30)}") from None
        self.low, self.high = sorted(self.ends)
        if not 0 < self.high - self.low < math.inf:
            raise InputError(f"the range of {self.name} needs two finite ends that differ")
        self._case, place = case, ".".join(case.setting_called(self.name)).split(".")
        if place[0] not in ("model", "fields", "walls", "initial") or len(place) == 1:
            raise InputError(f"{self.name} is no constant or coefficient, so it cannot be followed")
        is_named = place[:2] == ["model", "constants"] or place == ["model", "p"]
        self.constant = place[-1] if is_named else _STAND_IN
        self.cases = [*map(self.case_at, self.ends)]
        given: Any = case.model_dump()
        for key in place:
            given = given.get(key) if isinstance(given, dict) else None
        given = case.model.named_numbers.get(self.constant, given)
        is_inside = isinstance(given, Real) and self.low <= float(given) <= self.high
        # The data belong to the case's own value, so the search begins there if it can.
        self.starts = [*dict.fromkeys([float(given) if is_inside else first, first])]
        self._model = self.with_constant(self.ends[0]).model
        before, after = map(self.numbers, self.samples[1:])
        self.changed = {name for name in before if before[name] != after[name]}
        self._require_fixed_domain()

    @property
    def samples(self) -> list[float]:
        """Both ends, and between them a value at which nothing special is likely."""
        return [*self.ends, self.low + (self.high - self.low) / math.e]

    def size(self, value: float) -> float:
        """What counts as a large change there. A range over decades is taken decade by decade."""
        width = self.high - self.low
        return min(width, 4 * abs(value)) if self.low * self.high > 0 else width

    def case_at(self, value: float) -> Case:
        return self._case.vary(**{self.name: value})

    def with_constant(self, value: float) -> Case:
        """The same problem, in which the parameter is a named constant."""
        if self.constant != _STAND_IN:
            return self.case_at(value)
        return self._case.vary(**{self.name: _STAND_IN, f"constants.{_STAND_IN}": value})

    def numbers(self, value: float) -> dict[str, float]:
        """By the names that a scheme's model has for its Constants."""
        constants = Constants({**(self._model.constants or {}), self.constant: value})
        change = {"p": value} if self.constant == "p" else {"constants": constants}
        model = self._model.model_copy(update=change)
        derived = (name for name in NAMES if isinstance(getattr(model, name), str))
        numbers = {f"[model] {name}": model.formula(name).number for name in derived}
        return model.named_numbers | {n: c for n, c in numbers.items() if not math.isnan(c)}

    def is_in(self, tree: Tree | None) -> bool:
        return tree is not None and bool(names_in(tree) & self.changed)

    def _require_fixed_domain(self) -> None:
        first, last = self.cases
        if any(first.lengths(key) != last.lengths(key) for key in ("box", "origin", "disc")):
            raise InputError(
                f"the mesh depends on {self.name}, so it cannot be followed. For a length L, keep "
                "the mesh, and divide each diffusivity and sensitivity by L^2"
            )
        for wall in first.walls or ():
            if self.is_in(first.wall_selector(wall)):
                raise InputError(
                    f"the wall {wall} moves with {self.name}, so it cannot be followed"
                )
        if self.constant == "p" and (first.scheme.name != "SG" or 1 in self.starts):
            raise InputError("p can be followed only with the scheme SG, and from a value above 1")
