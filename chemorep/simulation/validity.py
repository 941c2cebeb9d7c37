"""Whether the model's formulas, the step and the mesh can be trusted where a run has got to."""

import math
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from firedrake import Function, interpolate

from chemorep.fem.arrays import cell_nodes, values
from chemorep.fem.internals import kept_assembly
from chemorep.meshes.boundary import show_point
from chemorep.model import Array
from chemorep.schemes import Scheme
from chemorep.simulation.diagnostics import Row

# k times a rate of growth: from the first, equal steps warn, and from the second they stop.
INACCURATE, FALSE = 0.1, 1.0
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

    def extremes(self, found: Array) -> tuple[float, float]:
        both = self._comm.allgather((found.min(initial=np.inf), found.max(initial=-np.inf)))
        return float(np.min(both, axis=0)[0]), float(np.max(both, axis=0)[1])

    def largest(self) -> dict[str, float]:
        """The largest finite magnitude of each formula."""
        found = {name: formula(*self.arguments()) for name, formula in self.formulas.items()}
        return {
            n: self.extremes(np.where(np.isfinite(f), abs(f), 0.0))[1] for n, f in found.items()
        }


class Growth(NamedTuple):
    """The fastest rate at which a reaction makes its own field grow. Adaptive steps follow any."""

    rate: float = 0.0
    what: str = ""

    def fault(self, k: float) -> str:
        if k * self.rate < FALSE:
            return ""
        return f"{self._measure(k)}, so the step can have a false solution, or none. {self._advice}"

    def caution(self, k: float) -> str:
        if k * self.rate <= INACCURATE:
            return ""
        return f"the steps are too long to get growth right: {self._measure(k)}. {self._advice}"

    def _measure(self, k: float) -> str:
        return f"k times {self.what} is {k * self.rate:.3g}"

    @property
    def _advice(self) -> str:
        return f"Use a step below {INACCURATE / self.rate:.2g}, or set [time] tolerance."


class Validity(Samples):
    """Each method looks at the scheme's fields as they are, and all ranks call it."""

    def __init__(self, scheme: Scheme, is_forced: bool) -> None:
        super().__init__(scheme)
        self._is_forced = is_forced
        self._may_attract = not scheme.case.model.chi >= 0

    def response(self) -> str:
        low = high = self._scheme.model.numbers().chi
        if "sensitivity" in self.formulas:
            low, high = self.extremes(self.formulas["sensitivity"](*self.arguments()))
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

    def growth(self) -> Growth:
        found, model = [Growth()], self._scheme.model
        if self._scheme.case.time.tolerance:
            return Growth()
        if f := self.formulas.get("reaction"):
            rate = self.extremes(f.slope("u", *self.arguments()))[1]
            found.append(Growth(rate, "the growth rate ∂f/∂u of the reaction"))
        if (g := self.formulas.get("signal_reaction")) and not model.is_elliptic:
            rate = self.extremes(g.slope("v", *self.arguments()))[1] - model.numbers().beta
            found.append(Growth(rate, "the growth rate ∂g/∂v − β of the signal"))
        return max(found)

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
