"""The watch on a run's promises: mass, signs and the decay of the energy."""

import warnings
from collections.abc import Sequence
from typing import Any

from chemorep.errors import GuaranteeWarning, ResolutionWarning
from chemorep.fem.arrays import values
from chemorep.fem.geometry.mesh_check import MeshReport
from chemorep.schemes import Scheme
from chemorep.schemes.base import is_built_in
from chemorep.schemes.guarantees import Guarantee
from chemorep.simulation.diagnostics.columns import Diagnostics, Row

MASS, BALANCE, ENERGY = "mass conservation", "mass balance", "energy decay"
ALLOWED_DRIFT, DRIFT_A_STEP = 1e-9, 1e-14
# Beyond the first of these errors from thin cells a run warns; beyond the second it takes no step.
THIN, TOO_THIN = 1e-7, 1e-4
# For each broken promise, the `step`, `t` and `message`.
Broken = dict[str, dict[str, Any]]


class Watch:
    """It judges each step, and is the guard of the steps of order 2."""

    def __init__(
        self,
        scheme: Scheme,
        guarantees: Sequence[Guarantee],
        diagnostics: Diagnostics,
        mesh: MeshReport,
        least_u: float,
        broken: Broken,
    ) -> None:
        self._scheme, self._diagnostics, self._mesh = scheme, diagnostics, mesh
        self._energies = diagnostics.energies
        self._least_mass = least_u * mesh.volume
        self._promised = {guarantee.name for guarantee in guarantees if guarantee.holds}
        self._signed = [name for name in "uv" if f"{name} ≥ 0" in self._promised]
        self._of_mass = BALANCE if scheme.case.model.reaction else MASS
        # To guard a promise that the scheme itself breaks would only hold adaptive steps down.
        self._unguarded = broken if scheme.case.time.tolerance else {}
        # What a user's scheme or solver options do is theirs to judge.
        self._stops = is_built_in(type(scheme)) and not scheme.case.solver.petsc

    def keeps_signs(self) -> bool:
        names = [name for name in self._signed if f"{name} ≥ 0" not in self._unguarded]
        if self._scheme.model.is_elliptic:  # no equation uses its old value
            names = [name for name in names if name != "v"]
        lost = any((values(getattr(self._scheme, name)) < 0).any() for name in names)
        return not self._scheme.mesh.comm.allreduce(int(lost))

    def keeps_energy(self) -> bool:
        return (
            ENERGY not in self._promised or ENERGY in self._unguarded or not self._energies.rise()
        )

    def keeps_mass(self, added: float) -> bool:
        """To round-off, since the last row of the history."""
        before, now = self._diagnostics.last_mass, self._diagnostics.mass()
        is_kept = abs(now - before - added) <= 2 * DRIFT_A_STEP * max(before, now)
        return is_kept or self._of_mass not in self._promised

    def broken_by(self, row: Row, earlier: Sequence[Row]) -> Broken:
        """The promises that the newly measured step breaks."""
        found = {
            f"{name} ≥ 0": f"min {name} = {row[f'min_{name}']:.3g}"
            for name in self._signed
            if not row[f"min_{name}"] >= 0
        }
        if ENERGY in self._promised and self._energies.last_rise:
            found[ENERGY] = f"the energy rose by {self._energies.last_rise:.2g} of itself"
        change = abs(row["mass"] - row.get("mass_added", 0.0) - earlier[0]["mass"])
        drift = change / max(earlier[0]["mass"], self._least_mass)
        allowed, beyond = ALLOWED_DRIFT + DRIFT_A_STEP * row["step"], ""
        if self._of_mass == BALANCE and not drift <= allowed:
            drift = change / max(self._least_mass, *(each["mass"] for each in (row, *earlier)))
            beyond = " beyond what the reaction has added"
        if self._of_mass in self._promised and not drift <= allowed:
            found[self._of_mass] = f"the mass has changed by {drift:.2g} of itself{beyond}"
        when = {"step": row["step"], "t": row["t"]}
        return {promise: when | {"message": message} for promise, message in found.items()}

    def reason_to_stop(self, broken: Broken) -> str:
        """Empty if a warning will do."""
        if not (self._stops and self._of_mass in broken):
            return ""
        change = broken[self._of_mass]["message"]
        return f"{change}, which the scheme rules out. {self._likely_cause()}"

    def _likely_cause(self) -> str:
        if self._mesh.thin_error > ALLOWED_DRIFT:
            return f"The likely cause is {thin_cells(self._mesh)}"
        return (
            "The likely cause is round-off in fluxes that move far more in a step than a cell "
            "holds. Use a smaller step, or adaptive steps with [time] tolerance."
        )


def warn_of_broken(broken: Broken, step: int) -> None:
    for promise, first in broken.items():
        if first["step"] == step:
            text = f"{promise} is BROKEN at step {step} (t = {first['t']:g}): {first['message']}"
            warnings.warn(text, GuaranteeWarning, stacklevel=3)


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
