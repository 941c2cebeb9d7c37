"""A sparse matrix with a border of further columns and rows, factorised."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from chemorep.model import Array

# The rows of the border are full. Made small, they are the last pivots, and cause no fill.
_SMALL = 1e-4


class Singular(ArithmeticError):
    """Or not finite."""


def _inverse(sizes: np.ndarray) -> Array:
    return 1 / np.where(sizes > 0, sizes, 1.0)


class Bordered:
    """[[matrix, columns], [rows, 0]]. Rows that are longer than the matrix reach into the corner.
    `sizes` are those of the first unknowns; with them, no pivot depends on the units."""

    def __init__(
        self, matrix: Any, columns: Sequence[Any], rows: Sequence[Any], sizes: Array
    ) -> None:
        n = matrix.shape[0]
        blocks, right, below = [(sparse.coo_array(matrix), 0, 0)], n, n
        for block in (sparse.coo_array(each) for each in columns if each.shape[1]):
            blocks, right = [*blocks, (block, 0, right)], right + block.shape[1]
        for block in (sparse.coo_array(each) for each in rows if each.shape[0]):
            blocks, below = [*blocks, (block, below, 0)], below + block.shape[0]
        i, j, entries = map(
            np.concatenate,
            zip(*((b.row + r, b.col + c, b.data) for b, r, c in blocks), strict=True),
        )
        if not np.isfinite(entries).all():
            raise Singular
        self.size, self._of_columns = right, np.append(sizes, np.zeros(right - len(sizes)))
        self._of_rows = _inverse(np.bincount(i, abs(entries) * self._of_columns[j], right))
        self._of_rows[n:] *= _SMALL
        entries = entries * self._of_rows[i]
        self._of_columns[len(sizes) :] = _inverse(np.bincount(j, abs(entries), right))[len(sizes) :]
        whole = sparse.csc_array((entries * self._of_columns[j], (i, j)), shape=(right, right))
        try:
            self._factors = splu(whole, diag_pivot_thresh=0.01)
        except RuntimeError:
            raise Singular from None

    def solve(self, load: np.ndarray) -> np.ndarray:
        """For a vector, which is taken as 0 beyond its end."""
        padded = np.zeros(self.size, load.dtype)
        padded[: len(load)] = load
        return self._of_columns * self._factors.solve(self._of_rows * padded)
