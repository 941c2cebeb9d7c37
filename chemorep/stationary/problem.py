"""A case set up for stationary states: it finds them, and their rates."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from chemorep.errors import ConvergenceError, InputError
from chemorep.model import Array
from chemorep.problem.case import Case, CaseError
from chemorep.simulation.monitors.base import Alarm
from chemorep.simulation.monitors.resolution import MissedTerms, NarrowPeaks
from chemorep.simulation.monitors.transport import Transport
from chemorep.simulation.recording.snapshots import Snapshots
from chemorep.simulation.simulation import Simulation
from chemorep.stationary.bordered import Singular
from chemorep.stationary.equations import Equations
from chemorep.stationary.invariants import Masses, Shifts
from chemorep.stationary.newton import Newton, Solution
from chemorep.stationary.parameter import Parameter
from chemorep.stationary.rates import UNSETTLED, Pencil, Spectrum
from chemorep.stationary.states import State

_OF_STEPS = ("residual", "residual_sigma")


def without_time(case: Case) -> Case:
    """With nothing left of [time], or of what a run does from step to step."""
    if case.exact:
        raise CaseError("forces the equations; for a stationary state give [initial]", ("exact",))
    if case.adapts_mesh:
        raise CaseError(
            "is for runs in time; a stationary state needs a fixed mesh", ("mesh", "adapt")
        )
    output = case.output.model_dump(include={"name", "probes", "integrals"}, exclude_none=True)
    return case.vary(time={"step": 1, "end": 1}, output=output | {"residuals": False}, solver=None)


class Problem:
    """`case` is the user's, at the `value` of the parameter from which the search begins."""

    def __init__(
        self, case: Case, parts: Mapping[str, Any], parameter: Parameter | None, value: float = 0.0
    ) -> None:
        self.case = parameter.case_at(value) if parameter else case
        solved = parameter.with_constant(value) if parameter else case
        self.simulation = Simulation(without_time(solved), **parts)
        self._on = on = self.simulation._discretisation
        if on.manufactured or on.mesh.comm.size > 1:
            raise InputError(
                "stationary states are found on one rank, and without an exact solution"
            )
        self.equations = equations = Equations(on, parameter, value)
        self.masses, self.shifts = Masses(equations), Shifts(equations)
        self.newton = Newton(equations, self.masses, self.shifts)
        self._snapshots = Snapshots(on.nodes.functions, None)
        laws = {each.energy_law for each in parameter.cases} if parameter else {}
        if on.diagnostics.energies and parameter and (len(laws) > 1 or parameter.constant == "p"):
            on.diagnostics.energies.law = None  # no one formula gives it along the whole branch

    def first(self) -> tuple[Solution, bool]:
        """The state near the data, and whether Newton's method found it from them directly."""
        if found := self.newton.solve(self.equations.data):
            return found, True
        obstacle = self.newton.obstacle
        if found := self.newton.relax(self.equations.data):
            return found, False
        why = obstacle or self.newton.obstacle
        raise ConvergenceError(
            f"no stationary state was found near the data{f': {why}' if why else ''}. There may be "
            "none. If there is one, give data that are nearer to it, or start --from a run"
        )

    def spectrum(self, point: Array, counts_unstable: bool = False) -> Spectrum:
        """Without the rates 0 of conserved masses and of periodic shifts."""
        equations, slopes = self.equations, self.shifts.at(point)
        (A, M), sizes = equations.matrices(point), equations.sizes(point)[:-1]
        columns, rows = [self.masses.columns], [self.masses.rows, slopes / sizes**2]
        if len(slopes):
            try:
                linear = self.newton.linearised(point, slopes)
            except Singular:
                return UNSETTLED
            # A shift of the discrete pattern is only near the slope; an inverse iteration finds it.
            for unit in np.eye(len(slopes), linear.size, linear.size - len(slopes)):
                columns.append((M @ linear.solve(unit)[: len(sizes)])[:, None])
        masses = np.asarray(abs(M).sum(axis=0)).ravel()
        means = equations.state.spread(
            [masses[part].mean() or 1.0 for part in equations.state.parts]
        )
        weights = np.sqrt(masses / means) / sizes
        return Pencil(A, M, columns, rows, sizes, weights).leading(counts_unstable)

    def state(self, point: Array, spectrum: Spectrum, with_modes: bool = False) -> State:
        equations, on = self.equations, self._on
        if not equations.has_time:
            spectrum = Spectrum(spectrum.rates[:0], spectrum.modes[:0], 0.0, True)
        modes = [self._mode(mode, point) for mode in spectrum.modes] if with_modes else []
        equations.show(point)
        row = on.diagnostics.measure()
        row = {
            name: value
            for name, value in row.items()
            if name not in _OF_STEPS and not (name.endswith("energy") and np.isnan(value))
        }
        alarms: list[Alarm] = []
        for monitor in on.monitors:
            if isinstance(monitor, NarrowPeaks | MissedTerms | Transport):
                monitor.start(None, [dict.fromkeys(row, 0.0)])  # type: ignore[arg-type]
                alarms += monitor.judge(None, row | {"step": 1, "t": 0.0})  # type: ignore[arg-type]
        cautions = {
            topic: text.removeprefix("at t = 0 ").replace("From here on the", "The")
            for topic, text, _ in alarms
        }
        row["stable"] = int(spectrum.is_stable)
        spectrum = spectrum._replace(modes=spectrum.modes[:0])
        return State(self._snapshots.take(0.0), row, modes, cautions, spectrum)

    def _mode(self, mode: np.ndarray, point: Array) -> dict[str, np.ndarray]:
        equations, parts = self.equations, []
        relative = mode / equations.sizes(point)[:-1]
        relative = np.concatenate([relative[equations.parts[name]] for name in equations.fields])
        mode = mode / relative[abs(relative).argmax()]
        for part in (mode.real, mode.imag):
            equations.state.set(part)
            parts.append(self._snapshots.take(0.0).fields)
        return {name: parts[0][name] + 1j * parts[1][name] for name in parts[0]}
