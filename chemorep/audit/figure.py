"""The figure of an audit: the errors against h, and where they lie on the finest mesh."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from chemorep.diagnosis.comparison import Comparison
from chemorep.publishing import figures

_COLOURS = ("#0072B2", "#D55E00")


def _errors_against_h(axes: Axes, given: Comparison) -> None:
    h, errors = given.sizes, np.maximum(given.errors, 1e-16)
    for name, values, colour, marker in zip("uv", errors, _COLOURS, "os", strict=True):
        axes.loglog(h, values, color=colour, marker=marker, label=f"${name}$")
    guide = (errors / h**given.order).min() / 1.5 * h**given.order
    axes.loglog(h, guide, color="0.4", linestyle="dashed", label=f"order {given.order:g}")
    axes.set_xticks(h[[0, 2, -1]], [f"{size:.2g}" for size in h[[0, 2, -1]]])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set(xlabel="$h$", title=f"Relative error in $L^2$, {len(given.problem.box)}D")


def _place_of_error(axes: Axes, given: Comparison, field: int) -> None:
    """In 3D it shows the largest error along z."""
    points, error = given.solutions[-1].samples[-1].points, given.differences[-1][field]
    axes.set(xlabel="$x$", title=f"Error of ${'uv'[field]}$")
    if points.shape[1] == 1:
        order = points[:, 0].argsort()
        axes.plot(points[order, 0], error[order], color=_COLOURS[field])
        return
    largest_first = np.abs(error).argsort()[::-1]
    _, first = np.unique(points[largest_first, :2], axis=0, return_index=True)
    shown, size = largest_first[first], np.abs(error).max() or 1.0
    x, y = points[shown, :2].T
    colours = axes.tripcolor(x, y, error[shown], shading="gouraud", cmap="RdBu_r")
    colours.set_clim(-size, size)
    axes.set(ylabel="$y$")
    axes.margins(0)
    axes.grid(False)
    axes.figure.colorbar(colours, ax=axes)


def draw(comparisons: Sequence[Comparison], path: Path) -> None:
    with figures.journal_style():
        figure, panels = figures.panels(len(comparisons), 3, height=1.9)
        for (first, *others), given in zip(panels, comparisons, strict=True):
            _errors_against_h(first, given)
            for field, axes in enumerate(others):
                _place_of_error(axes, given, field)
        figures.legend_below(figure)
        figures.save(figure, path)
