"""The growth rates λ of −Aφ = λMφ with the largest real parts.

Shift and invert finds the rates nearest to a shift, and so all within a disc around it. A disc at
0 would miss a fast oscillation beyond many slow modes. So short Arnoldi iterations scout each band
of frequencies first, and a further disc is put on whatever they see near the imaginary axis, or to
the right of it. The rates are *settled* if no such hint is left open.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from chemorep.model import Array
from chemorep.stationary.bordered import Bordered, Singular

# How many are reported.
LEADING = 6
# All rates are computed up to so many unknowns with a time derivative; or so many, if need be.
SMALL, AFFORDABLE = 100, 2000
# The rates in a disc at first and at most, and the number of discs.
FEWEST, MOST, DISCS = 10, 160, 14
# A scout takes so many steps, and the shifts of two scouts differ by this factor.
SCOUT_STEPS, BAND = 25, 30.0


class Spectrum(NamedTuple):
    """The rates with a frequency ≥ 0, the largest growth first, and a row of `modes` for each.
    A growth within `noise` of 0 has no sign that could be trusted."""

    rates: np.ndarray
    modes: np.ndarray
    noise: float
    is_settled: bool

    @property
    def growths(self) -> Array:
        """Beyond the noise, and twice for each complex pair."""
        margin = self.rates.real - self.noise - 1e-9 * self.rates.imag
        return np.repeat(margin, 1 + (self.rates.imag > 0))

    @property
    def unstable(self) -> int:
        return int((self.growths > 0).sum())

    @property
    def is_stable(self) -> bool:
        margin = self.rates.real + self.noise + 1e-9 * self.rates.imag
        return bool(self.is_settled and len(margin) and (margin < 0).all())


UNSETTLED = Spectrum(np.zeros(0, complex), np.zeros((0, 0)), 0.0, False)


class _Hint(NamedTuple):
    """A rate that may be there, and the disc that would tell."""

    rate: complex
    shift: complex
    size: int = FEWEST


class Pencil:
    """With the border that takes out what does not count. `weights` make the modes' norm an L²
    norm without units."""

    def __init__(
        self, A: Any, M: Any, columns: list, rows: list, sizes: Array, weights: Array
    ) -> None:
        self._A, self._M, self._border = A, M, (columns, rows, sizes)
        self._moving = np.unique(M.indices)
        self._weights, self._loads = weights[self._moving], M[:, self._moving]
        terms, masses = abs(A) @ sizes, abs(M) @ sizes
        self._fastest = (terms[masses > 0] / masses[masses > 0]).max(initial=0.0) or 1.0
        self._start = np.random.default_rng(0).normal(size=len(self._moving))

    def _inverse(self, shift: complex) -> tuple[Callable[[Any], Any], Callable[[Any], Any]]:
        """(A + shift M)⁻¹M on the moving unknowns, whose eigenvalues are 1/(shift − λ); and what
        completes one of its eigenvectors to a mode."""
        factors = Bordered(self._A + (shift if shift.imag else shift.real) * self._M, *self._border)

        def whole(vector: np.ndarray) -> np.ndarray:
            if np.iscomplexobj(vector) and not shift.imag:
                return whole(vector.real) + 1j * whole(vector.imag)
            return factors.solve(self._loads @ (vector / self._weights))[: self._A.shape[0]]

        return lambda vector: self._weights * whole(vector)[self._moving], whole

    def _rates(self, shift: complex, inverses: np.ndarray) -> np.ndarray:
        rates = shift - 1 / inverses
        return np.where(abs(rates.imag * inverses) < 1e-8, rates.real, rates)

    def _spectrum(
        self, rates: np.ndarray, mode: Callable[[int], Any], is_settled: bool
    ) -> Spectrum:
        order = np.argsort(-rates.real, kind="stable")
        order = order[: LEADING + (rates.real > 0).sum()]
        modes = np.array([mode(number) for number in order[:LEADING]])
        return Spectrum(rates[order] + 0j, modes, 1e-14 * self._fastest, is_settled)

    def _all(self) -> Spectrum:
        shift = complex(self._fastest / 73)
        apply, whole = self._inverse(shift)
        inverses, vectors = np.linalg.eig(np.array([*map(apply, np.eye(len(self._moving)))]).T)
        # The constraints leave rates that are infinite, up to round-off.
        finite = abs(inverses) * self._fastest > 1e-6
        rates, vectors = self._rates(shift, inverses[finite]), vectors.T[finite]
        rates, vectors = rates[rates.imag >= 0], vectors[rates.imag >= 0]
        return self._spectrum(rates, lambda number: whole(vectors[number]), True)

    def _disc(self, shift: complex, count: int) -> tuple[complex, np.ndarray, np.ndarray]:
        """Its centre, rates and modes. It moves towards a cluster that is too far to resolve."""
        size = len(self._moving)
        for _ in range(6):
            apply, whole = self._inverse(shift)
            operator = LinearOperator((size, size), apply, dtype=complex if shift.imag else float)
            options = {"v0": apply(self._start + 0 * shift if shift.imag else self._start)}
            with contextlib.suppress(ArpackError):
                basis = min(3 * count, size)
                inverses, vectors = eigs(
                    operator, count, ncv=basis, tol=1e-11, maxiter=15, **options
                )
                return shift, self._rates(shift, inverses), np.array([*map(whole, vectors.T)])
            (nearest,) = eigs(operator, 1, tol=1e-2, maxiter=50, **options)[0]
            shift -= 0.9 / nearest if abs(nearest.imag) > 0.1 * abs(nearest) else 0.9 / nearest.real
        raise Singular

    def _scout(self, shift: float) -> Iterator[complex]:
        """Ritz values. Those that stand out from the rest are near to rates after a few steps."""
        apply = self._inverse(complex(shift))[0]
        basis, H = np.zeros((SCOUT_STEPS + 1, len(self._start))), np.zeros((SCOUT_STEPS + 1,) * 2)
        basis[0] = (first := apply(self._start)) / np.linalg.norm(first)
        for n in range(SCOUT_STEPS):
            vector = apply(basis[n])
            for _ in range(2):
                H[: n + 1, n] += (overlaps := basis[: n + 1] @ vector)
                vector -= overlaps @ basis[: n + 1]
            H[n + 1, n] = np.linalg.norm(vector)
            if H[n + 1, n] < 1e-10 * abs(H).max():
                break
            basis[n + 1] = vector / H[n + 1, n]
        for rate in self._rates(complex(shift), np.linalg.eigvals(H[: n + 1, : n + 1])):
            if rate.imag >= 0 and shift / BAND < abs(rate) < shift * BAND:
                yield complex(rate)

    def _by_discs(self, counts_unstable: bool) -> Spectrum:
        rates, modes = np.zeros(0, complex), np.zeros((0, self._A.shape[0]))
        discs: list[tuple[complex, float]] = []
        hints, is_settled = [_Hint(0j, complex(1.37e-9 * self._fastest))], False

        def is_open(hint: _Hint) -> bool:
            growths = np.sort(rates.real)[::-1]
            least = growths[LEADING - 1] if len(growths) >= LEADING else -math.inf
            least = min(least, 0.0) if counts_unstable else least
            if hint.size > FEWEST:
                return hint.rate.real > least + 1e-9 * abs(hint.rate) + 1e-14 * self._fastest
            is_known = any(abs(hint.rate - centre) < radius for centre, radius in discs)
            return not is_known and hint.rate.real + 0.05 * abs(hint.rate) > least

        with contextlib.suppress(Singular, ArpackError):
            for _ in range(DISCS):
                hints.remove(hint := max(hints, key=lambda hint: hint.rate.real))
                if hint.size > min(MOST, len(self._moving) // 2):
                    break
                centre, new, new_modes = self._disc(hint.shift, hint.size)
                radius = (1 + 1e-8) * (distances := abs(new - centre)).max()
                # A rate next to the real axis that lacks its conjugate is real.
                is_alone = abs(new - new.conj()[:, None]).argmin(axis=1) == np.arange(len(new))
                new = np.where(is_alone & (abs(new.imag) < 1e-3 * radius), new.real, new)
                kept, upper = abs(rates - centre) > radius, new.imag >= 0
                rates = np.append(rates[kept], new[upper])
                modes = np.vstack([modes[kept], new_modes[upper]])
                # Where the rates at the rim are among the leading ones, or rise, more lie beyond.
                rim = max(new[np.argsort(distances)[-2:]], key=lambda rate: rate.real)
                rises = rim.real == new.real.max() and np.ptp(new.real) > 1e-6 * radius
                hints.append(_Hint(rim + (radius if rises else 0), centre, 2 * hint.size))
                shift = 3 * max(radius, abs(centre))
                while not discs and shift < 5 * self._fastest:
                    hints += [_Hint(rate, rate + 1e-3 * abs(rate)) for rate in self._scout(shift)]
                    shift *= BAND
                discs.append((centre, radius))
                if is_settled := not (hints := [*filter(is_open, hints)]):
                    break
        return self._spectrum(rates, modes.__getitem__, is_settled)

    def _error(self, rate: complex, mode: np.ndarray) -> float:
        """By inverse iteration next to the rate. Under a strong flow the modes are so far from
        orthogonal that round-off makes up rates, and such a one does not survive that."""
        shift = rate + 1e-6 * abs(rate) + 1e-11 * self._fastest
        apply, vector = self._inverse(shift)[0], self._weights * mode[self._moving]
        for _ in range(3):
            vector = apply(unit := vector / np.linalg.norm(vector))
        return abs(shift - 1 / np.vdot(unit, vector) - rate)

    def _confirmed(self, found: Spectrum, count: int) -> Spectrum:
        """Without the rates from the first of so many on that has no four digits."""
        for number, (rate, mode) in enumerate(zip(found.rates[:count], found.modes, strict=False)):
            if not (error := self._error(rate, mode)) <= 1e-4 * abs(rate) + 1e-10 * self._fastest:
                is_settled = found.is_settled and number > 0 and rate.real < 0
                return Spectrum(found.rates[:number], found.modes[:number], found.noise, is_settled)
            found = found if number else found._replace(noise=found.noise + error)
        return found

    def leading(self, counts_unstable: bool = False) -> Spectrum:
        """With `counts_unstable` they are settled only if all with a positive growth are there."""
        size, found = len(self._moving), UNSETTLED
        with np.errstate(all="ignore"), contextlib.suppress(Singular):
            if size > SMALL:
                found = self._by_discs(counts_unstable)
            if not found.is_settled and 0 < size <= AFFORDABLE:
                found = self._all()
            return self._confirmed(found, max(found.unstable, 1) if counts_unstable else LEADING)
        return UNSETTLED
