"""Which facets of a mesh each wall of a case has, and what that makes of each field's vertices."""

import warnings

import numpy as np
from firedrake import FunctionSpace

from chemorep.errors import ResolutionWarning, did_you_mean
from chemorep.fem.geometry.cells import diameter
from chemorep.fem.geometry.facets import Facets
from chemorep.fem.symmetry import radial_factor
from chemorep.meshes.boundary import show_point
from chemorep.meshes.groups import facet_groups, lie_on
from chemorep.model import Array
from chemorep.model.expression import Tree, on_points
from chemorep.model.fields import Condition, Field
from chemorep.problem.case import Case, CaseError
from chemorep.problem.system import SIDES


class Walls:
    """`chosen` says which of the `facets` each wall has. All ranks call each method."""

    def __init__(self, p1: FunctionSpace, case: Case) -> None:
        self._case, self._comm, self.facets = case, p1.comm, Facets(p1)
        self._symmetry, self._near = case.mesh and case.mesh.symmetry, 1e-9 * diameter(p1.mesh())
        # With symmetry the axis is no wall.
        self.outer = (self.facets.middles[:, 0] > 1e-6 * self._near) | (not self._symmetry)
        self.chosen = {name: self._select(name) & self.outer for name in case.walls or ()}
        for name, chosen in self.chosen.items():
            if not self._comm.allreduce(int(chosen.sum())):
                what = (
                    "no midpoint of a facet on the boundary meets where"
                    if case.wall_selector(name) is not None
                    else "it has no facets"
                )
                reason = f"selects nothing: {what}. A periodic side is no wall, nor is the axis"
                raise CaseError(reason, (f"walls.{name}",))
            if case.adapts_mesh and self._comm.allreduce(self._count_cut(name)):
                warnings.warn(
                    f"the wall {name} ends inside a facet, which it takes or leaves whole, so its "
                    "area changes as the mesh adapts. Put vertices where it ends",
                    ResolutionWarning,
                    stacklevel=2,
                )

    def _meets(self, where: Tree, points: Array) -> np.ndarray:
        return np.nan_to_num(on_points(where, points, values=self._case.model.named_numbers)) != 0

    def _count_cut(self, name: str) -> int:
        """Of points on the facets, those that `where` judges otherwise than their midpoints."""
        if (where := self._case.wall_selector(name, self.facets.dimension)) is None:
            return 0
        middles, corners = self.facets.middles, self.facets.corners.swapaxes(0, 1)
        others = (middles + s * (corner - middles) for corner in corners for s in (0.5, 0.99))
        return int(
            sum((self._meets(where, x) != self._meets(where, middles)).sum() for x in others)
        )

    def _gathered(self, points: Array) -> Array:
        return np.concatenate(self._comm.allgather(points.reshape(-1, self.facets.dimension)))

    def _select(self, name: str) -> np.ndarray:
        case, middles, d = self._case, self.facets.middles, self.facets.dimension
        if (where := case.wall_selector(name, d)) is not None:
            return self._meets(where, middles)
        file = case.mesh and case.mesh.file
        groups = facet_groups(file, d) if file else {}
        if name in groups:
            return lie_on(middles, groups[name], self._near)
        if name.lower() == "all":
            return np.ones(len(middles), bool)
        sides = [] if file else [*SIDES][: 2 * d]
        if name.lower() not in sides:
            hint = f"{did_you_mean(name, [*groups, *sides, 'all'])} Any other needs the key where."
            raise CaseError(f"unknown wall '{name}'. {hint}", (f"walls.{name}",))
        axis, is_upper = SIDES[name.lower()]
        heights = self._gathered(self.facets.corners)[:, axis]
        end = heights.max(initial=-np.inf) if is_upper else heights.min(initial=np.inf)
        faces_out = self.facets.normals[:, axis] * (1 if is_upper else -1) > 0.5
        return faces_out & (np.abs(middles[:, axis] - end) <= self._near)

    def shares(self, field: Field) -> dict[Condition, Array]:
        """∫φ_i over the facets on which each condition is the last, at each node and halo node."""
        taken, shares = np.zeros(len(self.outer), bool), {}
        factors = radial_factor(self._symmetry or None, self.facets.corners[..., 0])
        for condition in reversed(field.walls):
            own = self.chosen[condition.wall] & ~taken
            if not self._comm.allreduce(int(own.sum())):
                reason = "has no effect, since later walls take all its facets; put it after them"
                raise CaseError(reason, (f"walls.{condition.wall}", field.name))
            shares[condition] = self.facets.shares(own, factors)
            taken |= self.chosen[condition.wall]
        return {condition: shares[condition] for condition in field.walls}

    def closed_to(self, field: Field) -> np.ndarray:
        """The facets on which the field has no condition."""
        return self.outer & ~np.any([self.chosen[c.wall] for c in field.walls], axis=0)

    def sentences(self) -> list[str]:
        """Which facets each wall has got."""
        found = []
        for name, chosen in self.chosen.items():
            count, corners = (
                self._comm.allreduce(int(chosen.sum())),
                self._gathered(self.facets.corners[chosen]),
            )
            low, high = show_point(corners.min(axis=0)), show_point(corners.max(axis=0))
            where = f"at {low}" if low == high else f"between {low} and {high}"
            found.append(f"the wall {name} has {count} facet{'' if count == 1 else 's'}, {where}")
        return found
