"""Which of many boxes meet which others, at a cost that does not depend on their sizes."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from chemorep.model import Array

Indices = NDArray[np.int64]
_BATCH = 50_000


class BoxTree:
    """Boxes with the corners `low[:, i]` and `high[:, i]`, bundled by twos, level upon level."""

    def __init__(self, low: Array, high: Array) -> None:
        self._order = cKDTree((low + high).T, leafsize=2, compact_nodes=False).indices
        self._levels = []
        low, high = low.take(self._order, axis=1), high.take(self._order, axis=1)
        while not self._levels or self._levels[-1][0].shape[1] > 2:
            empty = np.full((len(low), low.shape[1] % 2), np.inf)
            low, high = np.hstack([low, empty]), np.hstack([high, -empty])
            self._levels.append((low, high))
            low = np.minimum(low[:, ::2], low[:, 1::2])
            high = np.maximum(high[:, ::2], high[:, 1::2])

    def meeting(self, low: Array, high: Array) -> Iterator[tuple[Indices, Indices]]:
        """Batches of pairs that meet: the number of a given box, and that of one in the tree."""
        count = low.shape[1] if len(self._order) else 0
        pending = [(len(self._levels), np.arange(count), np.zeros(count, dtype=np.int64))]
        while pending:
            level, given, node = pending.pop()
            if len(given) > _BATCH:
                halves = zip(np.array_split(given, 2), np.array_split(node, 2), strict=True)
                pending += [(level, *half) for half in halves]
            elif level == 0:
                yield given, self._order[node]
            else:
                given, node = np.tile(given, 2), np.concatenate([2 * node, 2 * node + 1])
                for axis, (start, end) in enumerate(zip(*self._levels[level - 1], strict=True)):
                    meet = (low[axis][given] <= end[node]) & (high[axis][given] >= start[node])
                    kept = np.flatnonzero(meet)
                    given, node = given[kept], node[kept]
                pending.append((level - 1, given, node))
