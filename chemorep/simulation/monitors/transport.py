"""Whether a drift or a flow does what the case is likely to mean."""

from collections.abc import Iterator

import numpy as np

from chemorep.meshes.boundary import show_point
from chemorep.model.fields import Field
from chemorep.schemes import SystemScheme
from chemorep.simulation.diagnostics.columns import Row
from chemorep.simulation.monitors.base import Alarm, Monitor, is_due
from chemorep.simulation.nodal import Nodes
from chemorep.stepping.base import Level

# The share of a field's dissipation that upwinding may cause without a warning.
UPWINDED = 0.25


class Transport(Monitor):
    def __init__(self, scheme: SystemScheme, nodes: Nodes) -> None:
        self._scheme, self._nodes = scheme, nodes

    def judge(self, level: Level, row: Row) -> Iterator[Alarm]:
        is_last = row["t"] >= (1 - 1e-9) * self._scheme.case.time.end
        for field in self._nodes.fields.values() if is_due(row) or is_last else ():
            if field.velocity and not self._scheme.case.exact:
                yield from self._piling_up(field, row["t"])
            if field.velocity or field.sensitivity:
                yield from self._upwinding(field, row)

    def _piling_up(self, field: Field, t: float) -> Iterator[Alarm]:
        walls, nodes = self._scheme.walls, self._nodes
        closed = walls.closed_to(field)
        middles, normals = walls.facets.middles[closed], walls.facets.normals[closed]
        outwards = sum(b(middles, t) * n for b, n in zip(field.velocity, normals.T, strict=True))
        speed = max(nodes.largest(abs(nodes(b))) for b in field.velocity)
        for point in np.concatenate(nodes.comm.allgather(middles[outwards > 0.02 * speed][:1]))[:1]:
            yield Alarm(
                f"closed wall of {field.name}",
                f"the flow of {field.name} runs into a closed wall at {show_point(point)}, and "
                f"{field.name} piles up there. For a free outflow, give that wall an outflux of "
                f"{field.name} times the normal velocity",
            )

    def _upwinding(self, field: Field, row: Row) -> Iterator[Alarm]:
        """Where |s| > 2D, the flux diffuses about as with |s|/2 for D."""
        edge, name = self._scheme.on_edges(field), field.name
        jumps = abs(edge.weight) * (edge.at_i - edge.at_j) ** 2
        added, real = (np.sum(jumps * D) for D in (np.maximum(abs(edge.s) / 2 - edge.D, 0), edge.D))
        added, real = self._nodes.comm.allreduce(np.array([added, real]))
        varies = row[f"max_{name}"] - row[f"min_{name}"] > 1e-3 * abs(row[f"max_{name}"])
        if varies and added > UPWINDED * (added + real):
            yield Alarm(
                f"upwinding of {name}",
                f"at t = {row['t']:g} the drift of {name} across a cell is over twice its "
                "diffusion where it is steep. There the flux is upwinded, and its error is only of "
                "order 1 in the mesh size; compare the result with that of a finer mesh",
            )
