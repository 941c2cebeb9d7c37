"""Whether the model's formulas can be used where a run has got to."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from chemorep.errors import ModelError
from chemorep.meshes.boundary import show_point
from chemorep.model import Array
from chemorep.model.fields import Field, Formula
from chemorep.parallel import gathered
from chemorep.simulation.diagnostics.columns import Row
from chemorep.simulation.monitors.base import Alarm, Monitor
from chemorep.simulation.nodal import Nodes
from chemorep.stepping.base import Level


class UsableFormulas(Monitor):
    """They must be finite, a diffusivity not negative, and no reaction may drain an empty place."""

    def __init__(self, nodes: Nodes, is_forced: bool) -> None:
        self._nodes, self._is_forced = nodes, is_forced
        typed = {formula.place for formula in nodes.model.formulas.values()}
        self._terms = [
            (w, f) for w in nodes.fields.values() for f in w.formulas if f.place in typed
        ]

    def judge(self, level: Level, row: Row) -> Iterator[Alarm]:
        if fault := self.explain(0.0):
            yield Alarm("formula", fault, ModelError)

    def explain(self, k: float, only_elliptic: bool = False) -> str:
        terms = [(w, formula) for w, formula in self._terms if w.is_elliptic or not only_elliptic]
        return self._first_fault(terms, self._nodes.values(), k) if terms else ""

    def fault_nearby(self) -> str:
        """A formula that fails for fields a little different, as the iterates of a solver are."""
        fields = self._nodes.values()
        for change, own, sign, other in product((1e-6, 1e-3, 0.03, 0.3), fields, (1, -1), (1, -1)):
            moved = {n: w * (1 + change * (sign if n == own else other)) for n, w in fields.items()}
            if fault := self._first_fault(self._terms, moved, None):
                return fault
        return ""

    def _first_fault(
        self, terms: Iterable[tuple[Field, Formula]], fields: Mapping[str, Array], k: float | None
    ) -> str:
        at = self._nodes.model.arguments(*fields.values())
        here = next(filter(None, (self._fault(*term, fields, at, k) for term in terms)), "")
        return next(filter(None, gathered(self._nodes.comm, here)), "")

    def _fault(
        self, field: Field, formula: Formula, fields: Mapping[str, Array], at: Any, k: float | None
    ) -> str:
        model, walls = self._nodes.model, {wall.formula: wall.is_value for wall in field.walls}
        at, here = model.restricted(formula, at), model.nodes_of.get(formula, slice(None))
        found, (*seen, points, t) = formula(*at), at
        fields = {name: w[here] for name, w in fields.items()}
        is_bad, name = ~np.isfinite(found), field.name
        has_sign = formula is field.diffusivity or (walls.get(formula) and not field.is_signed)
        if has_sign and (found < 0).any():
            # Not where the last digits of the fields or of t decide that.
            nearby = (
                formula(*(w * c for w in seen), points, t * c) for c in (1 - 1e-12, 1 + 1e-12)
            )
            is_bad |= (found < -1e-14 * found.max()) & (np.maximum(*nearby) < 0)
        is_source = formula is field.reaction or walls.get(formula) is False
        if is_source and not (k is None or field.is_signed or self._is_forced):
            at_zero = formula.at_zero(name, *at)
            is_bad |= (at_zero < 0) & (fields[name] + k * at_zero < 0)
        for n in np.flatnonzero(is_bad)[:1]:
            what, why = "is negative", f"it is {found[n]:.3g}"
            if not math.isfinite(found[n]):
                what, why = (
                    "is not finite",
                    formula.why_not_finite(*(w[n] for w in seen), points[n], t),
                )
            elif not has_sign:
                what = f"takes {field.title.removeprefix('the ')} from an empty place"
                typed = -at_zero[n] if formula in walls else at_zero[n]
                why = f"it is {typed:.3g} at {name} = 0. Make it vanish there, "
                why += f"as {name}/({name} + 0.01) does"
            values = ", ".join(f"{other} = {w[n]:.4g}" for other, w in fields.items())
            where = f"{show_point(points[n])} and t = {t:.6g}, where {values}"
            if is_source and math.isfinite(found[n]) and formula.place[0] != "model":
                why += f", or let {name} change its sign with signed = true"
            return f"{formula} {what} at {where}: {why}"
        return ""


class SignChanges(Monitor):
    """A sensitivity that turns from attraction to repulsion, or back. Mostly a field has then left
    the range for which the formula is meant."""

    def __init__(self, nodes: Nodes) -> None:
        self._nodes = nodes
        self._terms = [
            f for w in nodes.fields.values() for f in w.sensitivity.values() if f.variables
        ]

    def _signs(self) -> list[Array]:
        found = map(self._nodes, self._terms)
        return [np.sign(chi) * (abs(chi) > 1e-9 * self._nodes.largest(abs(chi))) for chi in found]

    def start(self, level: Level, rows: Sequence[Row]) -> None:
        self._first = self._signs()

    def judge(self, level: Level, row: Row) -> Iterator[Alarm]:
        for formula, first, now in zip(self._terms, self._first, self._signs(), strict=True):
            np.copyto(first, now, where=first == 0)
            changed = self._nodes.model.points[first * now < 0][:1]
            for point in np.concatenate(gathered(self._nodes.comm, changed))[:1]:
                yield Alarm(
                    f"sign of {formula}",
                    f"{formula} has changed its sign at {show_point(point)} and t = {row['t']:g}. "
                    "Unless that is meant, a field has left the range in which the formula holds",
                )
