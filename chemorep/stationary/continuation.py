"""Pseudo-arclength continuation along one branch, with the special points on it."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.optimize import brentq

from chemorep.model import Array
from chemorep.stationary.bordered import Singular
from chemorep.stationary.problem import Problem
from chemorep.stationary.rates import Spectrum

FOLD, BRANCH, HOPF = "fold", "branch", "Hopf"
# In arclength, for which each field counts relative to its size and the parameter to its range.
SHORTEST, FIRST, LONGEST = 1e-6, 2e-3, 0.08
# The most that the parameter changes in a step, and the tangent turns.
STRIDE, BEND = 0.025, 0.15
MAX_STEPS = 500


class Stop(Exception):
    """The branch cannot be followed on, for the reason given."""


class Node(NamedTuple):
    """A point of a branch. A special one has a `kind`, and the `multiplicity` of its rate."""

    point: Array
    tangent: Array
    spectrum: Spectrum
    kind: str = ""
    multiplicity: int = 0


class Continuation:
    def __init__(self, problem: Problem) -> None:
        assert problem.equations.parameter
        self.problem, self.equations = problem, problem.equations
        self.parameter, self._newton = problem.equations.parameter, problem.newton
        parts = [self.equations.parts[name] for name in self.equations.fields]
        self._shares = np.append(np.zeros(self.equations.state.size), 1.0)
        for part in parts:
            self._shares[part] = 1 / (part.stop - part.start) / len(parts)

    def metric(self, point: Array) -> Array:
        return self._shares / self.equations.sizes(point) ** 2

    def length(self, vector: Array, point: Array) -> float:
        return float(np.sqrt(self.metric(point) @ vector**2))

    def tangent(self, point: Array, along: Array) -> Array:
        linear = self._newton.linearised(
            point, self.problem.shifts.at(point), self.metric(point) * along
        )
        tangent = linear.solve(np.append(np.zeros(linear.size - 1), 1.0))[: len(point)]
        return tangent / self.length(tangent, point)

    def across(self, node: Node) -> Array:
        """At a simple branch point, the direction that is tangent to no step along its branch."""
        # A little before the point, where round-off cannot make the matrix exactly singular.
        point, metric = node.point - SHORTEST * node.tangent, self.metric(node.point)
        linear = self._newton.linearised(
            point, self.problem.shifts.at(point), metric * node.tangent
        )
        M = self.equations.matrices(point)[1]
        direction = np.random.default_rng(0).normal(size=len(point)) * self.equations.sizes(point)
        for _ in range(3):  # inverse iteration
            direction = linear.solve(M @ direction[:-1])[: len(point)]
            direction /= self.length(direction, point)
        relative = direction / self.equations.sizes(point)
        # Not the largest entry itself: among equal crests, round-off would choose the sign.
        return direction * np.sign(relative[(abs(relative) > 0.7 * abs(relative).max()).argmax()])

    def _step(self, last: Node, step: float, is_leaving: bool) -> tuple[Node, float] | None:
        """The next node, and how much of the allowed bend it has used."""
        low, high = self.parameter.low, self.parameter.high
        guess, normal = last.point + step * last.tangent, self.metric(last.point) * last.tangent
        found = self._newton.solve(guess, normal, 8) if low <= guess[-1] <= high else None
        beyond = found.point if found else guess
        if not low <= beyond[-1] <= high:
            end = np.clip(beyond[-1], low, high)
            share = (end - last.point[-1]) / (beyond - last.point)[-1]
            guess = np.append((last.point + share * (beyond - last.point))[:-1], end)
            found = self._newton.solve(guess, limit=8)
        if not found:
            return None
        with contextlib.suppress(Singular), np.errstate(all="ignore"):
            # The first step from a branch point need not be along the branch that it finds.
            tangent = self.tangent(
                found.point, found.point - last.point if is_leaving else last.tangent
            )
            miss = self.length(found.point - guess, guess) / step
            bend = max(self.length(tangent - last.tangent, guess) / 1.5, 2 * miss) / BEND
            # A branch may cross at a small angle, but then only a short step tells it from the old.
            has_left = miss < 10 or (miss < 100 and miss * step < 2 * FIRST)
            if has_left if is_leaving else bend <= 1:
                spectrum = self.problem.spectrum(found.point, True)
                return Node(found.point, tangent, spectrum), 0.0 if is_leaving else bend
        return None

    def follow(self, last: Node) -> Iterator[Node]:
        """The nodes after this one, up to an end of the range. Raises `Stop` before that."""
        step, is_leaving, values = FIRST, bool(last.kind), [last.point[-1]]
        for _ in range(MAX_STEPS):
            size = self.parameter.size(last.point[-1])
            step = min(step, LONGEST, STRIDE * size / (abs(last.tangent[-1]) or 1e-300))
            while not (taken := self._step(last, step, is_leaving)) or (
                step > FIRST and not is_leaving and _is_crowded(last, taken[0])
            ):
                if (step := step / 3) < SHORTEST:
                    if vanishing := not is_leaving and self._vanishing(last):
                        yield vanishing
                        return
                    raise Stop(self._newton.obstacle or "Newton's method fails for any step")
            node, bend = taken
            if not node.spectrum.is_settled:
                yield node
                raise Stop("its growth rates could not be settled")
            yield from () if is_leaving else self._between(last, node)
            yield node
            if node.point[-1] in self.parameter.ends:
                return
            values += [node.point[-1]] if step == LONGEST else []
            if len(values) > 12 and np.ptp(values[-12:]) < 1e-3 * size:
                raise Stop(f"the fields go on changing, while {self.parameter.name} hardly does")
            last, is_leaving, step = node, False, step * min(2.5, 0.7 / max(bend, 0.1))
        raise Stop(f"it has taken {MAX_STEPS} steps")

    def _vanishing(self, last: Node) -> Node | None:
        """The branch point just ahead at which a density dies out, if there is one."""
        for part in (
            self.equations.parts[n] for n, w in self.equations.fields.items() if not w.is_signed
        ):
            left, slope = last.point[part].sum(), last.tangent[part].sum()
            if 0 < left < -10 * SHORTEST * slope:
                point = last.point - left / slope * last.tangent
                point[part] = 0.0
                if found := self._newton.solve(point, limit=8):
                    return Node(found.point, last.tangent, last.spectrum, BRANCH, 1)
        return None

    def _between(self, first: Node, last: Node) -> Iterator[Node]:
        """The special points: where a growth changes its sign, or the branch turns back."""
        normal = self.metric(first.point) * first.tangent
        span = normal @ (last.point - first.point)
        slopes = [span * node.tangent / (normal @ node.tangent) for node in (first, last)]
        curve = CubicHermiteSpline([0, 1], [first.point, last.point], slopes)

        @cache
        def at(share: float) -> Node:
            if share in (0, 1):
                return last if share else first
            # Next to a branch point Newton's method is ill-posed, and the curve is as good.
            found = self._newton.solve(guess := curve(share), normal, 8)
            is_near = found and self.length(found.point - guess, guess) < 0.01 * span
            point = found.point if found and is_near else self.equations.admissible(guess)
            tangent = curve(share, 1) / self.length(curve(share, 1), point)
            return Node(point, tangent, self.problem.spectrum(point, True))

        def growth(rank: int) -> Callable[[float], float]:
            return lambda share: np.append(
                g := at(share).spectrum.growths, [g.min(initial=-1)] * rank
            )[rank]

        turns, found = first.tangent[-1] * last.tangent[-1] < 0, {}
        rank, end = sorted(node.spectrum.unstable for node in (first, last))
        while rank < end:
            node = at(share := brentq(growth(rank), 0, 1, xtol=1e-7, disp=False))
            growths, rates = node.spectrum.growths, node.spectrum.rates
            change = abs(growth(rank)(1) - growth(rank)(0))
            count = max(
                1, int((abs(growths[rank:end] - growth(rank)(share)) < 1e-5 * change).sum())
            )
            # A rate can also change its sign by way of infinity, if a field is elliptic.
            if abs(growth(rank)(share)) < 1e-3 * change:
                if np.repeat(rates.imag, 1 + (rates.imag > 0))[rank]:
                    count += count % 2
                    found[share] = node._replace(kind=HOPF, multiplicity=count // 2)
                else:
                    found[share] = node._replace(kind=BRANCH, multiplicity=count)
            rank += count
        if turns:
            (turn, *_) = (
                CubicHermiteSpline([0, 1], curve([0, 1])[:, -1], np.array(slopes)[:, -1])
                .derivative()
                .roots(extrapolate=False)
            )
            real = [share for share, node in found.items() if node.kind == BRANCH]
            share = min(real, key=lambda share: abs(share - turn), default=turn)
            # Where it turns and no growth changes its sign, it is the tip of a pitchfork.
            is_fold = bool(real) and found[share].multiplicity % 2
            found[share] = found.get(share, at(share))._replace(kind=FOLD if is_fold else BRANCH)
            found[share] = found[share]._replace(multiplicity=found[share].multiplicity or 1)
        for share in sorted(found):
            if found[share].kind != HOPF or self.equations.has_time:
                yield found[share]


def _is_crowded(first: Node, last: Node) -> bool:
    """Whether a step turns back at something other than a plain fold, and so must be short."""
    turns = first.tangent[-1] * last.tangent[-1] < 0
    return bool(turns and abs(first.spectrum.unstable - last.spectrum.unstable) != 1)
