"""The watch on a run's promises: its balances, its signs and the decay of its energy."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from chemorep.errors import ConservationError, GuaranteeWarning, ResolutionWarning
from chemorep.fem.arrays import values
from chemorep.fem.geometry.mesh_check import MeshReport
from chemorep.model import Array
from chemorep.model.coefficients import REPULSION
from chemorep.model.fields import Field
from chemorep.parallel import summed
from chemorep.schemes import Scheme
from chemorep.schemes.guarantees import Guarantee
from chemorep.simulation.diagnostics.columns import Diagnostics, Row
from chemorep.simulation.monitors.base import Alarm, Monitor
from chemorep.simulation.nodal import Nodes
from chemorep.solvers.state import EPSILON
from chemorep.solvers.system import Scale, System
from chemorep.stepping.base import Level

MASS, BALANCE, ENERGY = "mass conservation", "mass balance", "energy decay"
ALLOWED_DRIFT, DRIFT_A_STEP = 1e-9, 1e-14
# Beyond the first of these errors from thin cells a run warns; beyond the second it takes no step.
THIN, TOO_THIN = 1e-7, 1e-4

# For each broken promise, the `step`, `t` and `message`.
Broken = dict[str, dict[str, Any]]


class Promises(Monitor):
    """It judges each step, and is the guard of the steps of order 2."""

    def __init__(
        self,
        scheme: Scheme,
        nodes: Nodes,
        guarantees: Sequence[Guarantee],
        diagnostics: Diagnostics,
        mesh: MeshReport,
        broken: Broken,
        system: System,
    ) -> None:
        self._system, self._held = system, {e.name: e.held.nodes for e in system.coupled if e.held}
        self._nodes, self._diagnostics, self._mesh = nodes, diagnostics, mesh
        self._energies, self._repels = diagnostics.energies, scheme.case.energy_law == REPULSION
        self._promised = {guarantee.name for guarantee in guarantees if guarantee.holds}
        self._densities = [w for w in nodes.fields.values() if f"{w.name} ≥ 0" in self._promised]
        self._balanced = [w for w in nodes.fields.values() if w.balance in self._promised]
        # To guard a promise that the scheme itself breaks would only hold adaptive steps down.
        self._unguarded = broken if scheme.case.time.tolerance else {}
        # What a user's own solver options do is theirs to judge.
        self._stops = scheme.stops_if_mass_is_lost and not scheme.case.solver.petsc

    def _guards(self, promise: str) -> bool:
        return promise in self._promised and promise not in self._unguarded

    def keeps_signs(self) -> bool:
        """No equation uses the old value of an elliptic field, nor that of a held vertex."""
        names = [
            w.name for w in self._densities if self._guards(f"{w.name} ≥ 0") and not w.is_elliptic
        ]
        negative = ((name, values(self._nodes.functions[name]) < 0) for name in names)
        lost = any(at.any() and np.delete(at, self._held.get(n, [])).any() for n, at in negative)
        return not summed(self._nodes.comm, int(lost))

    def keeps_energy(self) -> bool:
        return not (self._guards(ENERGY) and self._energies and self._energies.rise())

    def rules_out_growth(self) -> bool:
        """Nothing can grow while the energy of repulsion, which is convex, decreases."""
        return self._guards(ENERGY) and self._repels

    def keeps_balances(self, added: Array | float) -> bool:
        """To round-off, since the last row of the history."""
        gains = dict(zip(self._diagnostics.gains, np.atleast_1d(added), strict=False))
        for field in self._balanced:
            before, now = self._last[field.total], self._diagnostics.total(field.name)
            gained = [gains[column] for column in field.gains]
            size = max(abs(now), self._size(field, self._last | gains))
            excess = abs(now - before - sum(gained)) - 2 * DRIFT_A_STEP * size
            if not (
                excess <= 0 or excess <= size * self._round_off(field, 4 * float(self._system.k))
            ):
                return False
        return True

    def _round_off(self, field: Field, time: float) -> float:
        """Relative. A fast exchange adds and takes far more than is there, and so do the fluxes
        that carry what a wall holds."""
        nodes, norms = self._nodes, self._system.norms
        rate = nodes.largest(abs(nodes(field.reaction.by(field.name)))) if field.added else 0.0
        if field.walls:
            stiffness, mass = (
                n(nodes.space).matrix.getDiagonal().sum() for n in (norms.stiffness, norms.mass)
            )
            rate += nodes.largest(nodes(field.diffusivity)) * stiffness / mass
        return 4 * EPSILON * rate * time

    def _size(self, field: Field, row: Row) -> float:
        """That of the terms of its balance. ∫w of a signed field may be zero."""
        negative = -row[f"min_{field.name}"] * self._diagnostics.volume
        least = 1e-3 * self._system.scales.get(field.name, Scale()).reach * self._diagnostics.volume
        return max(negative, least, *(abs(row[column]) for column in (field.total, *field.gains)))

    def start(self, level: Level, rows: Sequence[Row]) -> None:
        self._first, self._last = rows[0], rows[-1]
        self._sizes = {w.name: max(self._size(w, row) for row in rows) for w in self._balanced}

    def judge(self, level: Level, row: Row) -> Iterator[Alarm]:
        self._last = row
        for field in self._densities:
            if not (least := row[f"min_{field.name}"]) >= 0:
                yield Alarm(
                    f"{field.name} ≥ 0", f"min {field.name} = {least:.3g}", GuaranteeWarning
                )
        if ENERGY in self._promised and self._energies and (rise := self._energies.last_rise):
            yield Alarm(ENERGY, f"the energy rose by {rise:.2g} of itself", GuaranteeWarning)
        for field in self._balanced:
            if (text := self._imbalance(field, row)) and self._stops:
                text += f", which the scheme rules out. {self._likely_cause()}"
                yield Alarm(field.balance, text, ConservationError)
            elif text:
                yield Alarm(field.balance, text, GuaranteeWarning)

    def _imbalance(self, field: Field, row: Row) -> str:
        size = self._sizes[field.name] = max(self._sizes[field.name], self._size(field, row))
        change = row[field.total] - self._first[field.total] - sum(row[c] for c in field.gains)
        drift, allowed = abs(change) / (size or 1.0), ALLOWED_DRIFT + DRIFT_A_STEP * row["step"]
        if drift <= allowed or drift <= allowed + self._round_off(field, row["t"]):
            return ""
        beyond = f" beyond {' and '.join(field.gains)}" if field.gains else ""
        what = "the mass" if field.total == "mass" else f"the integral of {field.name}"
        return f"{what} has changed by {drift:.2g} of itself{beyond}"

    def _likely_cause(self) -> str:
        if self._mesh.thin_error > ALLOWED_DRIFT:
            return f"The likely cause is {thin_cells(self._mesh)}"
        return (
            "The likely cause is round-off in fluxes that move far more in a step than a cell "
            "holds. Use a smaller step, or adaptive steps with [time] tolerance."
        )


def warn_of_mesh(guarantees: Sequence[Guarantee], mesh: MeshReport) -> None:
    for guarantee in guarantees:
        if not guarantee.holds:
            warnings.warn(str(guarantee), GuaranteeWarning, stacklevel=3)
    if THIN < mesh.thin_error <= TOO_THIN:
        warnings.warn(f"digits are lost to {thin_cells(mesh)}", ResolutionWarning, stacklevel=3)


def thin_cells(mesh: MeshReport) -> str:
    return (
        f"the shape of the cells, which are up to {mesh.aspect_ratio:.2g} times as long as they "
        f"are thin: round-off across them can be {mesh.thin_error:.0e} of the diffusion along "
        "them. Use fewer dimensions, or cells nearer to squares."
    )
