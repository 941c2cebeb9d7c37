"""Whether equal steps are short enough for what grows in a model. Adaptive steps follow any."""

from collections.abc import Iterator, Sequence

import numpy as np

from chemorep.errors import ModelError
from chemorep.fem.geometry.cells import diameter
from chemorep.fem.geometry.mesh_check import MeshReport
from chemorep.model.linearisation import growth_rates
from chemorep.simulation.diagnostics.columns import Row
from chemorep.simulation.monitors.base import Alarm, Monitor, is_due
from chemorep.simulation.nodal import Nodes
from chemorep.stepping.base import Level

# k times a rate of growth: from the first, equal steps warn, and from the second they stop.
INACCURATE, UNSOLVABLE = 0.1, 1.0
# The coupled rate is only an estimate, and too large at a peak, so it warns later and never stops.
DAMPED = 0.5
# It is taken at about so many nodes, and at the extremes of each field.
SAMPLES = 50

# A rate, and what it is the rate of.
Rate = tuple[float, str]


def _too_long(k: float, rate: Rate, effect: str = "") -> str:
    advice = f"Use a step below {INACCURATE / rate[0]:.2g}, or set [time] tolerance."
    return f"k times the rate at which {rate[1]} is {k * rate[0]:.3g}{effect}. {advice}"


def _fault(k: float, rate: Rate) -> str:
    effect = ", so the step can have a false solution, or none"
    return _too_long(k, rate, effect) if k * rate[0] >= UNSOLVABLE else ""


class Growth(Monitor):
    def __init__(self, nodes: Nodes, mesh: MeshReport) -> None:
        self._nodes, length = nodes, diameter(nodes.space.mesh())
        octaves = np.arange(np.log2(length / (mesh.volume / mesh.cells) ** (1 / mesh.dimension)))
        self._eigenvalues = np.array([0.0, *(np.pi * 2**octaves / length) ** 2])

    def start(self, level: Level, rows: Sequence[Row]) -> None:
        self._before = self._own()

    def judge(self, level: Level, row: Row) -> Iterator[Alarm]:
        before, self._before, k = self._before, self._own(), level.time.k
        if fault := _fault(k, own := max(before, self._before)):
            yield Alarm("growth", fault, ModelError)
        coupled = self._coupled() if is_due(row) else (0.0, "")
        for topic, rate, limit in (("growth", own, INACCURATE), ("coupling", coupled, DAMPED)):
            if k * rate[0] > limit:
                yield Alarm(
                    topic, f"the steps are too long to get growth right: {_too_long(k, rate)}"
                )

    def explain(self, k: float) -> str:
        return _fault(k, self._own())

    def _own(self) -> Rate:
        """The fastest rate at which a reaction makes its own field grow."""
        nodes = self._nodes
        return max(
            (
                0.0 if w.is_elliptic else nodes.largest(nodes(w.reaction.by(name))),
                f"its reaction makes {name} grow",
            )
            for name, w in nodes.fields.items()
        )

    def _coupled(self) -> Rate:
        """That of a wave, in the equations linearised at a node. A long step would damp it."""
        *fields, points, t = self._nodes.arguments()
        chosen = [*range(0, len(points), 1 + len(points) // SAMPLES)]
        chosen += [pick(field) for field in fields for pick in (np.argmin, np.argmax) if chosen]
        at = *(each[chosen] for each in (*fields, points)), t
        rates = growth_rates(list(self._nodes.fields.values()), at, self._eigenvalues)
        return self._nodes.largest(rates.real), "the fields amplify each other"
