"""What a scheme is proved to do, and whether the proof applies on a given mesh."""

from collections.abc import Callable
from typing import NamedTuple

from chemorep.fem.geometry.cells import REENTRANT_DEGREES
from chemorep.fem.geometry.mesh_check import MeshReport


class Hypothesis(NamedTuple):
    text: str
    is_met: Callable[[MeshReport], bool]
    advice: str = ""


class Guarantee(NamedTuple):
    name: str
    holds: bool
    needs: str
    advice: str

    def __str__(self) -> str:
        if self.holds:
            where = self.needs if self.needs == ANY_MESH.text else f"{self.needs}, like this one"
            return f"{self.name} is guaranteed on {where}"
        return f"{self.name}: NOT guaranteed, it needs {self.needs}. {self.advice}"


ANY_MESH = Hypothesis("any mesh", lambda mesh: True)
NONNEGATIVE_WEIGHTS = Hypothesis(
    "a mesh without negative edge weights",
    lambda mesh: mesh.negative_weights == 0,
    "A box has none, nor has a Delaunay mesh in 2D with no obtuse angle facing the boundary. "
    "UVany keeps u ≥ 0 and decreases its energy on any mesh.",
)
NO_REENTRANT_CORNER = Hypothesis(
    "a domain without re-entrant corners "
    f"(an inner angle below {REENTRANT_DEGREES:.0f}° is taken for a part of a curve)",
    lambda mesh: mesh.reentrant_corners == 0,
    "Here a continuous σ converges to a wrong limit: use UV, UVeps, UVpos or UVany.",
)
