"""Whether the model's formulas and the mesh can be trusted where a run has got to."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import product

import numpy as np
from firedrake import Function, interpolate

from chemorep.fem.arrays import cell_nodes, store, values
from chemorep.fem.geometry.interior import Interior
from chemorep.fem.internals import kept_assembly
from chemorep.meshes.boundary import show_point
from chemorep.model import Array
from chemorep.model.coefficients import REACTIONS
from chemorep.schemes import Scheme
from chemorep.simulation.diagnostics.columns import Row

# The share of a reaction's integral that the vertices may miss without a warning.
MISSED = 0.1
# A peak is of the width of a cell if the nodes around its top have less than this share of it.
NARROW = 0.75


class Samples:
    """The arguments of the model's formulas at the nodes of u."""

    def __init__(self, scheme: Scheme) -> None:
        self._scheme, self._comm = scheme, scheme.mesh.comm
        self.formulas = scheme.model.formulas

    @cached_property
    def _interpolated_v(self) -> Function:
        return kept_assembly(interpolate(self._scheme.v, self._scheme.U), Function(self._scheme.U))

    def arguments(self) -> tuple[Array, Array, Array, float]:
        scheme = self._scheme
        v = scheme.v if scheme.V == scheme.U else self._interpolated_v()
        return scheme.model.arguments(values(scheme.u), values(v))

    def diffusivity_and_sensitivity(self) -> list[Array | float]:
        numbers = self._scheme.model.numbers()
        return [
            self.formulas[name](*self.arguments()) if name in self.formulas else number
            for name, number in (("diffusivity", numbers.D), ("sensitivity", numbers.chi))
        ]

    def extremes(self, found: Array) -> tuple[float, float]:
        both = self._comm.allgather((found.min(initial=np.inf), found.max(initial=-np.inf)))
        return float(np.min(both, axis=0)[0]), float(np.max(both, axis=0)[1])

    def largest(self) -> dict[str, float]:
        """The largest finite magnitude of each formula."""
        found = {name: formula(*self.arguments()) for name, formula in self.formulas.items()}
        return {
            n: self.extremes(np.where(np.isfinite(f), abs(f), 0.0))[1] for n, f in found.items()
        }


class Validity(Samples):
    """Each method looks at the scheme's fields as they are, and all ranks call it."""

    def __init__(self, scheme: Scheme, is_forced: bool) -> None:
        super().__init__(scheme)
        self._is_forced = is_forced
        self._may_attract = not scheme.case.model.chi >= 0

    def response(self) -> str:
        low, high = self.extremes(np.asarray(self.diffusivity_and_sensitivity()[1]))
        chi = f"χ = {low:.3g}" if low == high else f"χ is now from {low:.3g} to {high:.3g}"
        if low < 0 < high:
            return f"the signal attracts the cells in places, and repels them in others ({chi})"
        verb = "attracts" if low < 0 else "repels" if high > 0 else "neither attracts nor repels"
        return f"the signal {verb} the cells ({chi})"

    def fault(self, *names: str, k: float = 0.0) -> str:
        """Of these formulas, or of all. With `k`, also a drain that a step of that size meets."""
        for name in names or self.formulas:
            if name in self.formulas and (fault := self._fault_at(name, *self.arguments(), k)):
                return fault
        return ""

    def fault_nearby(self) -> str:
        """A formula that fails for fields a little different, as the iterates of a solver are."""
        for name, change in product(self.formulas, (1e-6, 1e-3, 0.03, 0.3)):
            u, v, points, t = self.arguments()
            for of_u, of_v in product((1 + change, 1 - change), repeat=2):
                if fault := self._fault_at(name, of_u * u, of_v * v, points, t, None):
                    return fault
        return ""

    def _fault_at(
        self, name: str, u: Array, v: Array, points: Array, t: float, k: float | None
    ) -> str:
        formula, fault = self.formulas[name], ""
        found = formula(u, v, points, t)
        is_bad = ~np.isfinite(found) | ((found < 0) if name == "diffusivity" else False)
        if name == "reaction" and k is not None and not self._is_forced:
            at_zero = formula(0.0, v, points, t)
            is_bad |= (at_zero < 0) & (u + k * at_zero < 0)
        for n in np.flatnonzero(is_bad)[:1]:
            what, why = "is negative", f"it is {found[n]:.3g}"
            if not math.isfinite(found[n]):
                what, why = "is not finite", formula.why_not_finite(u[n], v[n], points[n], t)
            elif name == "reaction":
                what = "takes cells from an empty place"
                why = f"it is {at_zero[n]:.3g} at u = 0. Make it vanish there, as u/(u + 0.01) does"
            where = f"{show_point(points[n])} and t = {t:.6g}, where u = {u[n]:.4g}, v = {v[n]:.4g}"
            fault = f'[model] {name} = "{formula.text}" {what} at {where}: {why}'
        return next(filter(None, self._comm.allgather(fault)), "")

    @cached_property
    def interior(self) -> Interior:
        return Interior(self._scheme.U)

    def missed(self) -> dict[str, Array]:
        """For each reaction that depends on x, what its values at the vertices miss of its integral
        over each cell, as a share of the integral of its magnitude over the domain."""
        scheme, shares = self._scheme, {}
        for name in REACTIONS if scheme.U == scheme.V and scheme.r == 1 else ():
            if name in self.formulas and self.formulas[name].variables & set("xyz"):
                formula, inside, nodal = self.formulas[name], self.interior, Function(scheme.U)
                store(nodal, formula(*self.arguments()))
                u, v, _, t = scheme.model.arguments(*map(inside.values, (scheme.u, scheme.v)))
                found, seen = np.nan_to_num(formula(u, v, inside.points(), t)), inside.values(nodal)
                miss, size = (
                    inside.volumes * inside.by_cell(each).mean(axis=1)
                    for each in (found - seen, np.maximum(abs(found), abs(seen)))
                )
                shares[name] = miss / (self._comm.allreduce(size.sum()) or 1.0)
        return shares

    def unresolved_reaction(self) -> str:
        for name, shares in self.missed().items():
            if abs(share := self._comm.allreduce(shares.sum())) > MISSED:
                return (
                    f"the mesh does not resolve [model] {name}: its values at the vertices "
                    f"misjudge its integral by {100 * abs(share):.0f} %. Refine the mesh"
                )
        return ""

    def regrowth(self, row: Row, earlier: Sequence[Row]) -> str:
        """Errors far below the initial size of u are not controlled, and may grow with it."""
        low, first = earlier[-1]["max_u"], earlier[0]["max_u"]
        least = (1e-6 if self._scheme.case.time.tolerance else 1e-12) * first
        if not ("reaction" in self.formulas and 0 < low < min(least, row["max_u"])):
            return ""
        return (
            f"at t = {row['t']:g} u grows again from {low / first:.1g} of its initial size, where "
            "its error was not controlled. Follow so deep a dip with equal steps, or in two runs"
        )

    def narrow_peak(self, row: Row, first: Row) -> str:
        """For a peak that has grown."""
        top = row["max_u"]
        if not (self._may_attract and top > first["max_u"]):
            return ""
        u, nodes = self._scheme.u.dat.data_ro_with_halos, cell_nodes(self._scheme.U)
        around = u[nodes[(u == top)[nodes].any(axis=1)]]
        around = around[around < top]
        total, count = self._comm.allreduce(np.array([around.sum(), len(around)]))
        if total >= NARROW * top * count:
            return ""
        return (
            f"at t = {row['t']:g} the peak of u, of height {top:.3g}, has narrowed to the width of "
            "a cell. From here on the result depends on the mesh; compare it with a finer one"
        )
