"""What Anderson's method has learnt of a fixed-point map from its last iterates."""

import math

import numpy as np
from scipy.linalg.lapack import dgelss

from chemorep.model import Array
from chemorep.solvers.state import State

# The differences of iterates that are combined.
DEPTH = 6


class Secants:
    """Differences of the images g(x), each with that of the weighted defects g(x) − x."""

    def __init__(self, state: State) -> None:
        self._state, self._count, self._weights = state, 0, np.ones(state.size)
        self._images, self._defects = np.empty((2, DEPTH, state.size))
        self._gram = np.empty((DEPTH, DEPTH))

    def forget(self) -> None:
        self._count = 0

    def weigh(self, weights: Array) -> None:
        """The defects have these weights from now on."""
        if used := min(self._count, DEPTH):
            defects = self._defects[:used]
            defects *= weights / self._weights
            self._gram[:used, :used] = self._state.total(defects @ defects.T)
        self._weights = weights

    def add(self, images: Array, defects: Array) -> float:
        """It returns the `Convergence.lag` along this pair: the ratio of their norms."""
        slot, used = self._count % DEPTH, min(self._count + 1, DEPTH)
        self._images[slot], self._defects[slot], self._count = images, defects, self._count + 1
        products = self._state.total(self._defects[:used] @ defects)
        self._gram[slot, :used] = self._gram[:used, slot] = products
        return self._state.norm(images * self._weights) / (math.sqrt(products[slot]) or 1e-100)

    def improve(self, image: Array, defect: Array) -> Array:
        """The combination of the images whose defect is expected to be the least."""
        if not (used := min(self._count, DEPTH)):
            return image
        gram, right = self._gram[:used, :used], self._state.total(self._defects[:used] @ defect)
        # Scaled to a unit diagonal first: the differences shrink by orders of magnitude.
        scale = np.sqrt(gram.diagonal()) + 1e-150
        # LAPACK itself, since NumPy's lstsq takes ten times as long to call it.
        factors = dgelss(gram / scale / scale[:, None], right / scale, cond=1e-12)[1] / scale
        return image - factors @ self._images[:used]
