"""The fields of a run at the nodes of the first, where the model's formulas are looked at."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from firedrake import Function, interpolate

from chemorep.fem.arrays import store, values
from chemorep.fem.geometry.interior import Interior
from chemorep.fem.internals import kept_assembly
from chemorep.model import Array
from chemorep.model.fields import Formula
from chemorep.schemes.base import Scheme, fields_of


class Nodes:
    """Each method looks at the scheme's fields as they are, and all ranks call it."""

    def __init__(self, scheme: Scheme) -> None:
        self.model, self.fields = scheme.model, scheme.model.fields
        self.functions, self.space, self.comm = fields_of(scheme), scheme.U, scheme.mesh.comm

    @cached_property
    def _interpolations(self) -> Mapping[str, Callable[[], Function]]:
        return {
            name: kept_assembly(interpolate(function, self.space), Function(self.space))
            for name, function in self.functions.items()
            if function.function_space() != self.space
        }

    def values(self) -> dict[str, Array]:
        others = self._interpolations
        return {n: values(others[n]() if n in others else f) for n, f in self.functions.items()}

    def arguments(self) -> tuple[Any, ...]:
        """What a `Formula` takes."""
        return self.model.arguments(*self.values().values())

    def __call__(self, formula: Formula) -> Array:
        """Its values; a single one, if it is a number."""
        return formula(*self.arguments()) if formula.variables else np.array([formula.number])

    def extremes(self, found: Array) -> tuple[float, float]:
        both = self.comm.allgather((found.min(initial=np.inf), found.max(initial=-np.inf)))
        return float(min(low for low, _ in both)), float(max(high for _, high in both))

    def largest(self, found: Array) -> float:
        """The largest finite value, or 0."""
        return max(self.extremes(found[np.isfinite(found)])[1], 0.0)

    @cached_property
    def interior(self) -> Interior:
        return Interior(self.space)

    def missed(self) -> dict[Formula, Array]:
        """For each reaction that depends on x, what its values at the vertices miss of its integral
        over each cell, as a share of the integral of its magnitude over the domain."""
        shares, is_p1 = {}, self.space.ufl_element().degree() == 1
        for formula in self.model.formulas.values() if is_p1 and not self._interpolations else ():
            if formula.place[1].endswith("reaction") and formula.variables & set("xyz"):
                inside, nodal = self.interior, Function(self.space)
                store(nodal, self(formula))
                *fields, _, t = self.model.arguments(*map(inside.values, self.functions.values()))
                found, seen = (
                    np.nan_to_num(formula(*fields, inside.points(), t)),
                    inside.values(nodal),
                )
                miss, size = (
                    inside.volumes * inside.by_cell(each).mean(axis=1)
                    for each in (found - seen, np.maximum(abs(found), abs(seen)))
                )
                shares[formula] = miss / (self.comm.allreduce(size.sum()) or 1.0)
        return shares

    def response(self) -> str:
        """Whether each field that is sensed now attracts or repels."""
        sentences = []
        for field in self.fields.values():
            for sensed, formula in field.sensitivity.items():
                low, high = self.extremes(self(formula))
                chi = f"χ = {low:.3g}" if low == high else f"χ is now from {low:.3g} to {high:.3g}"
                verb = (
                    "attracts"
                    if low < 0
                    else "repels"
                    if high > 0
                    else "neither attracts nor repels"
                )
                rest = " in some places, and repels in others" if low < 0 < high else ""
                sentences.append(f"{self.fields[sensed].title} {verb} {field.title}{rest} ({chi})")
        return "; ".join(sentences)
