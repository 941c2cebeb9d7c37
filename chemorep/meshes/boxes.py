"""Which of many boxes meet which others, at a cost that does not depend on their sizes."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from chemorep.meshes.point_tree import point_tree
from chemorep.model import Array

Indices = NDArray[np.int64]
_BATCH = 20_000


class BoxTree:
    """Boxes with the corners `low[:, i]` and `high[:, i]`, bundled by twos, level upon level."""

    def __init__(self, low: Array, high: Array) -> None:
        self._order = point_tree((low + high).T, leafsize=2, compact_nodes=False).indices
        self._levels: list[tuple[Array, Array]] = []
        low, high = low.take(self._order, axis=1), high.take(self._order, axis=1)
        while not self._levels or self._levels[-1][0].shape[1] > 2:
            empty = np.full((len(low), low.shape[1] % 2), np.inf)
            low, high = np.hstack([low, empty]), np.hstack([high, -empty])
            self._levels.append((low, high))
            low = np.minimum(low[:, ::2], low[:, 1::2])
            high = np.maximum(high[:, ::2], high[:, 1::2])

    def holding(self, points: Array) -> Iterator[tuple[Indices, Indices]]:
        """Batches of pairs: the number of a point, and that of a box around it."""
        given = np.arange(points.shape[1] if len(self._order) else 0)
        for point, leaf in self._descend(given, np.zeros_like(given), points):
            yield point, self._order[leaf]

    def pairs(self) -> Iterator[tuple[Indices, Indices]]:
        """Batches of the pairs of boxes that meet, each pair once."""
        root = np.zeros(1, dtype=np.int64)
        for a, b in self._descend(root, root, None):
            yield self._order[a[a < b]], self._order[b[a < b]]

    def _descend(
        self, a: Indices, b: Indices, points: Array | None
    ) -> Iterator[tuple[Indices, Indices]]:
        """`b` counts bundles, and `a` the `points` or, without them, bundles too."""
        pending = [(len(self._levels), a, b)]
        while pending:
            level, a, b = pending.pop()
            if not len(a):
                continue
            if len(a) > _BATCH:
                halves = zip(np.array_split(a, 2), np.array_split(b, 2), strict=True)
                pending += [(level, *half) for half in halves]
            elif level == 0:
                yield a, b
            else:
                low, high = self._levels[level - 1]
                a, b = np.tile(a, 2), np.concatenate([2 * b, 2 * b + 1])
                if points is None:
                    a, b = np.concatenate([2 * a, 2 * a + 1]), np.tile(b, 2)
                    a, b = a[a <= b], b[a <= b]
                start, end = (low, high) if points is None else (points, points)
                for i in range(len(low)):
                    kept = np.flatnonzero((start[i][a] <= high[i][b]) & (end[i][a] >= low[i][b]))
                    a, b = a[kept], b[kept]
                pending.append((level - 1, a, b))
