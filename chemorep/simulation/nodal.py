"""The fields of a run at the nodes of the first, where the model's formulas are looked at."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from firedrake import Function, interpolate

from chemorep.fem.arrays import cell_nodes, store, values
from chemorep.fem.geometry.interior import Interior
from chemorep.fem.internals import combine_halos, kept_assembly
from chemorep.model import Array
from chemorep.model.fields import Formula
from chemorep.parallel import gathered, summed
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
        both = gathered(self.comm, (found.min(initial=np.inf), found.max(initial=-np.inf)))
        return float(min(low for low, _ in both)), float(max(high for _, high in both))

    def largest(self, found: Array) -> float:
        """The largest finite value, or 0."""
        return max(self.extremes(found[np.isfinite(found)])[1], 0.0)

    @cached_property
    def interior(self) -> Interior:
        return Interior(self.space)

    def sampled(self, term: Callable[..., Array]) -> tuple[Array, Array, Array]:
        """A term that takes the arguments of a `Formula`: at the points inside each cell, as its
        interpolant is there, and at the cell's vertices. Each is indexed by cell and point."""
        inside, nodal = self.interior, Function(self.space)
        store(nodal, np.nan_to_num(term(*self.arguments())))
        *fields, _, t = self.model.arguments(*map(inside.values, self.functions.values()))
        found = np.nan_to_num(term(*fields, inside.points(), t))
        corners = nodal.dat.data_ro_with_halos[cell_nodes(self.space)]
        return inside.by_cell(found), inside.by_cell(inside.values(nodal)), corners

    def missed(self) -> dict[Formula, Array]:
        """For each term that depends on x, what its values at the vertices miss on each cell.

        Of a reaction that is a part of its integral, as a share of that of its magnitude. Of a
        coefficient it is 1 where it has a layer or a spike that the vertices do not represent.
        """
        shares, is_p1 = {}, self.space.ufl_element().degree() == 1 and not self._interpolations
        for formula in self.model.formulas.values() if is_p1 else ():
            if formula in self.model.nodes_of or not formula.variables & set("xyz"):
                continue
            found, seen, corners = self.sampled(formula)
            if formula.place[1].endswith("reaction"):
                miss, size = (
                    self.interior.volumes * each.mean(axis=1)
                    for each in (found - seen, np.maximum(abs(found), abs(seen)))
                )
                shares[formula] = miss / (summed(self.comm, size.sum()) or 1.0)
            else:
                low, high = corners.min(axis=1), corners.max(axis=1)
                beyond = np.maximum(found.max(axis=1) - high, low - found.min(axis=1))
                is_missed = beyond > self.largest(abs(corners)) / 2
                if formula.place[1] == "diffusivity":
                    # An edge takes the mean of its ends, so a barrier must hold a whole cell.
                    seen = self._least_around(self._least_around(high))
                    is_missed |= found.min(axis=1) < np.minimum(seen / 4, 1.01 * low + 1e-300)
                shares[formula] = 1.0 * is_missed
        return shares

    def _least_around(self, on_cells: Array) -> Array:
        """For each cell, the least value on the cells with which it shares a vertex."""
        least, nodes = Function(self.space), cell_nodes(self.space)
        least.dat.data_with_halos[:] = np.inf
        np.minimum.at(least.dat.data_with_halos, nodes, on_cells[:, None])
        return combine_halos(least, "MIN")[nodes].min(axis=1)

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
