"""Newton's method for a stationary state, at a fixed parameter or across a branch."""

import contextlib
import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from chemorep.model import Array
from chemorep.stationary.bordered import Bordered, Singular
from chemorep.stationary.equations import Equations
from chemorep.stationary.invariants import Masses, Shifts

# Of the last update, relative to each field.
TOLERANCE = 1e-9
# Relative to the terms of an equation: the round-off of its residual, and what a state may leave.
ROUND_OFF, ALLOWED = 1e-15, 1e-12


class Solution(NamedTuple):
    """`error` is the relative size of the last update."""

    point: Array
    error: float


class Newton:
    """Each conserved mass, and the position along each periodic axis, is held by a constraint with
    a multiplier. A point counts as a solution only if the equations hold without those.

    Attributes:
        obstacle: Why the last search failed, if more is known than that it did.
    """

    def __init__(self, equations: Equations, masses: Masses, shifts: Shifts) -> None:
        self.equations, self.masses, self.shifts, self.obstacle = equations, masses, shifts, ""

    def _defect(self, point: Array) -> Array:
        return np.append(self.equations.residual(point), self.masses.defect(point))

    def _left_over(self, point: Array, residual: Array, A: Array) -> float:
        terms = abs(A) @ self.equations.own_sizes(point)[:-1]
        return float((abs(residual[: len(terms)]) / np.maximum(terms, 1e-300)).max())

    def linearised(
        self, point: Array, slopes: Array, normal: Array | None = None, rate: float = 0.0
    ) -> Bordered:
        """With a `normal`, the parameter is an unknown too, and the last row is that normal."""
        A, M = self.equations.matrices(point)
        sizes, n = self.equations.sizes(point), len(point) - 1
        columns = [self.masses.columns, slopes.T]
        rows = [self.masses.rows, slopes / sizes[:-1] ** 2]
        if normal is None or not (parameter := self.equations.parameter):
            return Bordered(A + rate * M if rate else A, columns, rows, sizes[:-1])
        # Of order 2, since a branch point amplifies its error; and inwards, to stay in the range.
        step = np.zeros(n + 1)
        step[-1] = math.copysign(1e-5 * sizes[-1], sum(parameter.ends) / 2 - point[-1])
        far, near, here = (self._defect(point + count * step)[:, None] for count in (2, 1, 0))
        by_parameter = (4 * (near - here) - (far - here)) / (2 * step[-1])
        if self.masses.count:
            rows[0] = sparse.hstack([self.masses.rows, sparse.coo_array(by_parameter[n:])])
        return Bordered(A, [by_parameter[:n], *columns], [*rows, normal[None]], sizes)

    def solve(self, guess: Array, normal: Array | None = None, limit: int = 60) -> Solution | None:
        """At the parameter of the guess, or else on the plane through it with that normal."""
        equations, self.obstacle = self.equations, ""
        with np.errstate(all="ignore"), contextlib.suppress(Singular):
            for _ in range(8):
                slopes = self.shifts.at(guess)
                if not (found := self._iterate(guess, slopes, normal, limit)):
                    return None
                point, residual = found.point, equations.residual(found.point)
                if fault := equations.on.formulas.explain(0.0):
                    self.obstacle = fault
                    return None
                if self._left_over(point, residual, equations.matrices(point)[0]) <= ALLOWED:
                    self.obstacle = ""
                    return found
                if not len(slopes):
                    self.obstacle = "the masses cannot stay those of the data"
                    return None
                # Unless the pattern travels, the mesh holds it within a cell of here.
                self.obstacle = "the pattern travels along a periodic axis"
                free = self.linearised(point, slopes[:0], normal)
                update = self._update(free, self._defect(point), normal)
                sizes = equations.sizes(point)
                reach = self.shifts.reach(slopes / sizes[:-1])
                guess = point + update * min(1.0, reach / abs(update / sizes).max())
        return None

    def _update(self, linear: Bordered, defect: Array, normal: Array | None) -> Array:
        update, n = linear.solve(-defect), self.equations.state.size
        return np.append(update[:n], 0.0 if normal is None else update[n])

    def _iterate(
        self, guess: Array, slopes: Array, normal: Array | None, limit: int
    ) -> Solution | None:
        """An update is halved until the next one, by the same matrix, is smaller."""
        equations, point = self.equations, self.equations.admissible(guess)
        start, before = equations.sizes(guess), math.inf
        planes = np.c_[slopes / start[:-1] ** 2, np.zeros(len(slopes))]
        planes = planes if normal is None else np.vstack([planes, normal])

        def defect_at(point: Array) -> Array:
            return np.append(self._defect(point), planes @ (point - guess))

        def size(update: Array) -> float:
            return float(abs(update / equations.own_sizes(point)).max())

        defect = defect_at(point)
        for _ in range(limit):
            sizes, A = equations.sizes(point), equations.matrices(point)[0]
            # Far away, any source is lost in the round-off of the fluxes.
            is_near = bool((sizes < 100 * start).all()) and self.masses.are_kept(point)
            is_exact = is_near and self._left_over(point, defect, A) <= ROUND_OFF
            try:
                linear = self.linearised(point, slopes, normal)
            except Singular:
                return Solution(point, 0.0) if is_exact else None
            update = self._update(linear, defect, normal)
            if size(update) <= TOLERANCE:
                return Solution(equations.admissible(point + update), size(update))
            if is_exact and (normal is not None or not size(update) < 0.9 * before):
                return Solution(point, min(size(update), 1e-3))
            before, length = size(update), np.linalg.norm(update / sizes)
            for share in 0.5 ** np.arange(1 if limit < 20 else 20):
                trial = equations.admissible(point + share * update)
                following = self._update(linear, defect := defect_at(trial), normal)
                if is_exact or np.linalg.norm(following / sizes) <= (1 - share / 4) * length:
                    break
            else:
                if self._left_over(trial, defect, A) > ROUND_OFF or limit >= 20:
                    return None
            point = trial
            if size(following) <= TOLERANCE / 100:
                return Solution(equations.admissible(point + following), size(following))
        return None

    def relax(self, point: Array) -> Solution | None:
        """Follow the model in time, in ever longer steps, until Newton's method can take over."""
        equations = self.equations
        A, M = equations.matrices(point)
        rate, countdown = abs(A.diagonal()).max() / abs(M).max() or 1.0, 10
        with np.errstate(all="ignore"), contextlib.suppress(Singular):
            for _ in range(400):
                linear = self.linearised(point, np.zeros((0, len(point) - 1)), rate=rate)
                update = self._update(linear, self._defect(point), None)
                change = abs(update / equations.sizes(point)).max()
                rate *= np.clip(np.nan_to_num(change / 0.1, nan=4.0), 0.4, 4.0)
                if change < 0.2:
                    point, countdown = equations.admissible(point + update), countdown - 1
                if (equations.sizes(point) > 1e6 * equations.sizes(equations.data)).any():
                    return None
                if change < 0.02 and countdown <= 0:
                    countdown = 5
                    if found := self.solve(point, limit=8):
                        return found
        return None
