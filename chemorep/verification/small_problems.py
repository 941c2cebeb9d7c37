"""The small, hard problems on which promises are tried, and simpler ones."""

from __future__ import annotations

import itertools
import math
import random
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from chemorep.diagnosis.problem import Rows
from chemorep.model.coefficients import NAMES
from chemorep.problem.case import Case
from chemorep.storage.atomic import write_atomically
from chemorep.verification.checked_scheme import CheckedScheme

PROBLEMS = 32
USUAL: dict[str, float] = {"p": 1.5, "eps": 1e-3} | dict.fromkeys(NAMES, 1)
_PAPERS_P = (1.5, 1.05, 1.9)
# The least and the most cells along a side, in each dimension.
_CELLS = {1: (6, 16), 2: (4, 7), 3: (2, 3)}
_ANYWHERE: dict[str, Sequence[Any]] = dict.fromkeys(NAMES, (0.01, 0.1, 1, 1, 10, 100)) | {
    "decay_rate": (0, 0.01, 1, 1, 100),
    "p": (1, 1.1, 1.5, 2, 4),
    "eps": (0.1, USUAL["eps"], 1e-5),
    "u": ("drop", "front", "noise", "wave"),
    "u_height": (0.1, 1, 10),
    "u_floor": (0, 0, 1e-4),
    "v": ("constant", "drop", "front", "noise", "wave"),
    "v_height": (1, 10, 100),
    "length": (0.1, 1, 1, 10),
    "shear": (0, 0, 0, -0.5, 1, 3),
    "uneven": (False, True),
}
# Diffusion hides most faults, so in half of the problems the drift and the production outweigh it.
_LITTLE_DAMPING: dict[str, Sequence[Any]] = {
    "diffusivity": (0.01, 0.1),
    "signal_diffusivity": (0.01, 1),
    "decay_rate": (0, 1),
    "sensitivity": (1, 10),
    "production_rate": (1, 100),
    "u_height": (10, 30),
    "v": ("constant", "constant", "front", "wave"),
    "length": (1, 10),
}
# At p = 1 attraction has an energy of its own.
_ATTRACTION: dict[str, Sequence[Any]] = {"sensitivity": (-1, -10), "p": (1,), "shear": (0, 0, 1)}


class Profile(NamedTuple):
    """floor + height·min(1, max(0, slope·(C − cut))), where C is the product of cos(ax + b) over
    the axes. All data have this one form, so they share their kernels."""

    floor: float
    height: float = 0
    slope: float = 0.5
    cut: float = -1
    waves: tuple[float, ...] = (3, 3, 3)
    phases: tuple[float, ...] = (0, 0, 0)

    def formula(self, dimension: int, length: float) -> str:
        if not self.height:
            return f"{self.floor:g}"
        cosines = "*".join(
            f"cos({wave / length:g}*{axis}{f' + {phase:g}' if phase else ''})"
            for axis, wave, phase in zip("xyz"[:dimension], self.waves, self.phases, strict=False)
        )
        shape = f"(1 + {cosines})/2"
        if (self.slope, self.cut) != (0.5, -1):
            shape = f"min(1, max(0, {self.slope:g}*({cosines} - {self.cut:g})))"
        scaled = shape if self.height == 1 else f"{self.height:g}*{shape}"
        return f"{self.floor:g} + {scaled}" if self.floor else scaled

    def rows(self, dimension: int, length: float) -> Rows:
        """The nearest that a sum of cosines cut off at 0 comes to it: it has no plateau, and a
        floor only where it is smooth."""
        height = self.height / (1 - self.cut)
        level = (self.floor if self.cut == -1 else 0) - height * self.cut
        pairs = list(zip(self.waves, self.phases, strict=True))[:dimension]
        wave = [number for k, phase in pairs for number in (k / length, phase)]
        return (level, *[0.0] * len(wave)), (height, *wave)

    def as_ufl(self, x: Any, length: float) -> Any:
        from firedrake import Constant, Function, FunctionSpace, cos, max_value, min_value
        from ufl.domain import extract_unique_domain

        cosines = math.prod(
            cos(Constant(wave / length) * axis + Constant(phase))
            for axis, wave, phase in zip(x, self.waves, self.phases, strict=False)
        )
        shape = min_value(1, max_value(0, Constant(self.slope) * (cosines - Constant(self.cut))))
        # With a Function in the data, a run saves its search for drops that the mesh misses.
        floor = Function(FunctionSpace(extract_unique_domain(x), "CG", 1))
        floor.dat.data_wo[:] = self.floor
        return floor + Constant(self.height) * shape

    def simpler(self) -> Iterator[Profile]:
        yield Profile(1)
        yield Profile(self.floor, self.height)
        yield self._replace(waves=(3, 3, 3), phases=(0, 0, 0))
        yield self._replace(floor=0 if self.height else 1)
        yield self._replace(height=min(self.height, 1))


class SmallProblem(NamedTuple):
    """A problem without its step. The mesh is that of a box with sides of `length`, whose planes
    may be `uneven`ly spaced, and which a `shear` may give negative edge weights."""

    dimension: int
    cells: int
    u: Profile
    v: Profile
    settings: Mapping[str, float] = {}
    length: float = 1
    shear: float = 0
    uneven: bool = False

    def case(self, checked: CheckedScheme, k: float, steps: int, mesh_file: Path) -> Case:
        """It writes `mesh_file`, unless the mesh is a plain box."""
        d = self.dimension
        mesh: dict[str, Any] = {"box": [self.length] * d, "cells": [self.cells] * d}
        if self.shear or self.uneven:
            write_atomically(mesh_file, self._mesh_text())
            mesh = {"file": mesh_file}
        base = Case(
            model={"p": USUAL["p"]},
            mesh=mesh,
            initial={"u": self.u.formula(d, self.length), "v": self.v.formula(d, self.length)},
            scheme={"name": "UV", "eps": USUAL["eps"] if checked.choice.needs_eps else None},
            time={"step": k, "end": float(f"{steps * k:.12g}")},
        )
        return checked.case(base, **self.settings)

    def data(self, x: Any) -> tuple[Any, Any]:
        return self.u.as_ufl(x, self.length), self.v.as_ufl(x, self.length)

    def _mesh_text(self) -> str:
        """In Medit's format. Each cube is cut into the simplices around its diagonal."""
        d, n = self.dimension, self.cells
        widths = np.resize([1, 8, 2, 0.5, 4] if self.uneven else [1], n)
        planes = np.append(0, np.cumsum(widths)) / widths.sum() * self.length
        points = np.array(list(itertools.product(planes, repeat=d)))
        points[:, 0] += self.shear * points[:, 1:].sum(axis=1)
        strides = (n + 1) ** np.arange(d)[::-1]
        cells = [
            1 + np.cumsum([np.dot(corner, strides), *path])
            for corner in itertools.product(range(n), repeat=d)
            for path in itertools.permutations(strides)
        ]
        lines = ["MeshVersionFormatted 2", f"Dimension {d}"]
        kind = ("Edges", "Triangles", "Tetrahedra")[d - 1]
        for name, rows in (("Vertices", points), (kind, np.array(cells))):
            lines += [name, str(len(rows)), *(" ".join(map(str, [*r, 0])) for r in rows.tolist())]
        return "\n".join([*lines, "End\n"])

    def simpler(self, dimensions: Sequence[int]) -> Iterator[SmallProblem]:
        """Each differs in one respect; the greatest simplifications come first."""
        for d in sorted(dimensions):
            if d < self.dimension:
                cells = max(self.cells, _CELLS[d][0])
                yield self._replace(dimension=d, cells=cells, shear=self.shear * (d > 1))
        yield self._replace(shear=0, uneven=False)
        yield self._replace(settings={})
        yield self._replace(length=1)
        yield self._replace(uneven=False)
        for name in self.settings:
            yield self._replace(settings={n: x for n, x in self.settings.items() if n != name})
        yield from (self._replace(v=v) for v in self.v.simpler())
        yield from (self._replace(u=u) for u in self.u.simpler())
        yield from (
            self._replace(cells=n)
            for n in (2, self.cells // 2, self.cells - 1)
            if 2 <= n < self.cells
        )


def plain_problem(dimension: int) -> SmallProblem:
    """Smooth, positive data on a box, which any scheme must take."""
    return SmallProblem(
        dimension, _CELLS[dimension][0], Profile(1, 1), Profile(1, 1, waves=(6, 3, 3))
    )


def _profile(kind: str, height: float, floor: float, rng: random.Random) -> Profile:
    if kind == "constant":
        return Profile(height)
    slope, cut = {"wave": (0.5, -1), "drop": (2, 0.5), "front": (20, 0), "noise": (5, 0.3)}[kind]
    waves = tuple(rng.randint(*(15, 40) if kind == "noise" else (2, 5)) for _ in "xyz")
    phases = tuple(rng.choice((0, 0, 3)) for _ in "xyz")
    return Profile(floor * height, height, slope, cut, waves, phases)


def drawn_problems(
    dimensions: Sequence[int], varied: Sequence[str], any_p: bool = True, attraction: bool = False
) -> Iterator[SmallProblem]:
    """Always the same. Each list of values is dealt out whole before any of them comes again.

    `varied` names the settings that are drawn."""
    rng = random.Random(0)

    def dealt(values: Sequence[Any]) -> Iterator[Any]:
        while True:
            yield from rng.sample(values, len(values))

    usual = {name: USUAL[name] for name in varied}
    regimes = [(_ANYWHERE, PROBLEMS // 2), (_LITTLE_DAMPING, PROBLEMS // 2)]
    if attraction and any_p:
        regimes.append((_ATTRACTION, PROBLEMS // 6))
    for regime, count in regimes:
        ranges = _ANYWHERE | regime | {"dimension": dimensions}
        ranges |= {} if any_p else {"p": _PAPERS_P}
        decks = {name: dealt(values) for name, values in ranges.items()}
        for _ in range(count):
            drawn = {name: next(deck) for name, deck in decks.items()}
            d = drawn["dimension"]
            yield SmallProblem(
                d,
                rng.randint(*_CELLS[d]),
                _profile(drawn["u"], drawn["u_height"], drawn["u_floor"], rng),
                _profile(drawn["v"], drawn["v_height"], 0, rng),
                {name: drawn[name] for name in usual if drawn[name] != usual[name]},
                drawn["length"],
                drawn["shear"] if d > 1 else 0,
                drawn["uneven"],
            )
