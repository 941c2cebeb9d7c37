"""Whether the fields have come to rest, which ends a run that has `[time] rest`."""

from collections.abc import Iterator, Sequence

import numpy as np

from chemorep.fem.arrays import values
from chemorep.fem.geometry.cells import diameter
from chemorep.fem.geometry.mesh_check import MeshReport
from chemorep.model import Array
from chemorep.model.linearisation import growth_rates
from chemorep.problem.case import Case
from chemorep.simulation.diagnostics.columns import Row
from chemorep.simulation.monitors.base import Alarm, Monitor
from chemorep.simulation.nodal import Nodes
from chemorep.stepping.base import Level

COLUMN = "change_rate"
# A step may change a field by this share without changing any of its digits.
ROUND_OFF = 2.0**-52
# A variation of a field, or a growth until the end time, below this share counts as none.
SLIGHT = 1e-3
# A field that dies out never slows down against its own size, so this share of its largest counts.
FADED = 1e-6


def _eigenvalues(case: Case, length: float, mesh: MeshReport) -> Array:
    """Of −Δ: the lowest of a plain box exactly, and beyond them any that the mesh can hold."""
    lowest = np.array([0.0, (np.pi / 2 / length) ** 2])
    if case.mesh and case.mesh.box and not (case.mesh.symmetry or case.walls):
        lowest = np.zeros(1)
        for axis, side in zip("xyz", case.lengths("box"), strict=False):
            waves = np.arange(30) * (2 if axis in (case.mesh.periodic or ()) else 1)
            lowest = np.unique(np.add.outer(lowest, (np.pi * waves / side) ** 2))[:30]
    finest = (np.pi / (mesh.volume / mesh.cells) ** (1 / mesh.dimension)) ** 2
    return np.append(lowest, np.geomspace(lowest[-1], max(finest, lowest[-1]), 200))


class Rest(Monitor):
    """It judges the rate of change and not the change, which any tiny step would keep small."""

    def __init__(self, nodes: Nodes, case: Case, mesh: MeshReport) -> None:
        self._nodes, self._end, self._allowed = nodes, case.time.end, case.time.rest or 0.0
        self._eigenvalues = _eigenvalues(case, diameter(nodes.space.mesh()), mesh)
        # An elliptic field only follows the others.
        self._names = [name for name, field in nodes.fields.items() if not field.is_elliptic]
        # The step after which the fields were found at rest.
        self.step: float | None = None

    def start(self, level: Level, rows: Sequence[Row]) -> None:
        self._rates = [row[COLUMN] for row in rows[:-1]]
        self._sizes = np.nanmax([self._sizes_in(row) for row in rows], axis=0)
        self._accept(rows[-1])

    def rate(self, row: Row, k: float) -> float:
        """The largest |δ_t w| of any field w, over its largest |w|."""
        changes = [
            self._nodes.largest(abs(values(self._nodes.functions[name]) - before))
            for name, before in zip(self._names, self._before, strict=True)
        ]
        sizes = self._sizes_in(row)
        sizes = np.where(sizes > self._last_sizes, sizes, np.maximum(sizes, FADED * self._sizes))
        return (np.max(changes / np.where(sizes > 0, sizes, 1.0), initial=0.0) + ROUND_OFF) / k

    def judge(self, level: Level, row: Row) -> Iterator[Alarm]:
        growth = self._accept(row)
        if growth and row["t"] >= (1 - 1e-9) * self._end:
            text = (
                "the fields hardly change, but they are close to a uniform state from which a "
                f"small perturbation can grow, at a rate of up to {growth:.3g}. So the run went on "
                "to its end time. Perturb the initial data more, or run for longer"
            )
            yield Alarm("rest", text)

    def _sizes_in(self, row: Row) -> Array:
        return np.array([max(-row[f"min_{name}"], row[f"max_{name}"]) for name in self._names])

    def _accept(self, row: Row) -> float:
        """It returns the rate of growth, if nothing else speaks against rest."""
        self._before = [values(self._nodes.functions[name]).copy() for name in self._names]
        self._last_sizes = self._sizes_in(row)
        self._sizes = np.maximum(self._sizes, self._last_sizes)
        self._rates.append(rate := row[COLUMN])
        is_slow = rate * self._end <= self._allowed
        growth = self._uniform_growth(row) if is_slow else 0.0
        # What still speeds up is leaving a state, however slowly. The first rate is nan.
        count = len(self._rates)
        slows = count > 2 and rate <= self._rates[-2] and rate <= self._rates[count // 2]
        self.step = row["step"] if is_slow and slows and not growth else None
        return growth

    def _uniform_growth(self, row: Row) -> float:
        """The modes that decay can hide one that grows, so ask the linearised equations."""
        spreads = [row[f"max_{name}"] - row[f"min_{name}"] for name in self._names]
        if (spreads > max(SLIGHT, 4 * self._allowed) * self._sizes).any():
            return 0.0
        *fields, points, t = self._nodes.arguments()
        at = *(each[:: 1 + len(points) // 4] for each in (*fields, points)), t
        rates = growth_rates(list(self._nodes.fields.values()), at, self._eigenvalues)
        growth = self._nodes.largest(rates.real)
        return growth if growth * self._end > SLIGHT else 0.0
