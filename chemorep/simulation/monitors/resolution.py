"""Whether the mesh resolves a run's peaks and reactions, and double precision its fields."""

from collections.abc import Iterator, Sequence

import numpy as np

from chemorep.fem.arrays import cell_nodes
from chemorep.fem.internals import with_halos
from chemorep.parallel import summed
from chemorep.simulation.diagnostics.columns import Row
from chemorep.simulation.monitors.base import Alarm, Monitor, is_due
from chemorep.simulation.nodal import Nodes
from chemorep.solvers.system import System
from chemorep.stepping.base import Level

# The share of a reaction's integral that the vertices may miss without a warning.
MISSED = 0.1
# A peak is of the width of a cell if the nodes around its top have less than this share of it.
NARROW = 0.75


class NarrowPeaks(Monitor):
    """Those that have grown, in a field that something may attract."""

    def __init__(self, nodes: Nodes) -> None:
        self._nodes = nodes
        self._cells = {
            name: cell_nodes(nodes.functions[name].function_space()).T
            for name, field in nodes.fields.items()
            if not all(chi.number >= 0 for chi in field.sensitivity.values())
        }

    def start(self, level: Level, rows: Sequence[Row]) -> None:
        self._first = rows[0]

    def judge(self, level: Level, row: Row) -> Iterator[Alarm]:
        for name, cells in self._cells.items():
            if not (top := row[f"max_{name}"]) > max(self._first[f"max_{name}"], 0):
                continue
            function = self._nodes.functions[name]
            on_cells = with_halos(function).take(cells)
            around = on_cells[:, (on_cells == top).any(axis=0)]
            around = around[around < top]
            total, count = summed(function.comm, np.array([around.sum(), len(around)]))
            if total < NARROW * top * count:
                yield Alarm(
                    "peak",
                    f"at t = {row['t']:g} the peak of {name}, of height {top:.3g}, has narrowed to "
                    "the width of a cell. From here on the result depends on the mesh; compare it "
                    "with a finer one",
                )


class MissedTerms(Monitor):
    def __init__(self, nodes: Nodes) -> None:
        self._nodes = nodes

    def judge(self, level: Level, row: Row) -> Iterator[Alarm]:
        for formula, shares in self._nodes.missed().items() if is_due(row) else ():
            (section, key), share = formula.place, abs(summed(self._nodes.comm, shares.sum()))
            how = f"misjudge its integral by {100 * share:.0f} %"
            how = (
                how
                if key.endswith("reaction")
                else f"miss a layer or a spike of it in {share:.0f} cell(s)"
            )
            if share > MISSED:
                yield Alarm(
                    f"{section} {key}",
                    f"the mesh does not resolve [{section}] {key}: its values at the vertices "
                    f"{how}. Refine the mesh",
                )


class Dips(Monitor):
    """An unknown that has fallen so far that its error is no longer controlled."""

    def __init__(self, system: System) -> None:
        # Equal steps have only the solver's error, which is controlled further down.
        self._scales, self._share = system.scales, 1.0 if system.is_adaptive else 1e-6

    def start(self, level: Level, rows: Sequence[Row]) -> None:
        self._before = level.sizes

    def judge(self, level: Level, row: Row) -> Iterator[Alarm]:
        # At two levels, since a signed field may just pass through zero.
        sizes, self._before = np.maximum(level.sizes, self._before), level.sizes
        for (name, scale), size, largest in zip(
            self._scales.items(), sizes, level.largest, strict=True
        ):
            floor = self._share * scale.floor
            if 0 < size < floor * largest and not (scale.is_elliptic or scale.gradient_of):
                yield Alarm(
                    f"dip of {name}",
                    f"at t = {row['t']:g}, {name} has fallen below {floor:.0e} of its largest "
                    "size. Its relative error is not controlled there, nor if it grows again. "
                    "Where that matters, start a new run from the fields before this time",
                )
