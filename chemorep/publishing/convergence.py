"""The figure of `converge`: the error of u itself, and each quantity under refinement."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chemorep.publishing.figures import ALARM, legend_below, panels, symbol

COLUMNS = 3
_SERIES: tuple[dict[str, Any], ...] = (
    {"label": "finer meshes", "color": "#0072B2", "marker": "o"},
    {"label": "shorter steps", "color": "#D55E00", "marker": "s", "linestyle": (0, (5, 1.5))},
)
# One list for the finer meshes, and one for the shorter steps.
Both = Sequence[Sequence[float]]


def convergence_figure(
    table: pd.DataFrame,
    values: Mapping[str, Both],
    errors_of_u: Both,
    u_converges: bool,
    name: str = "u",
) -> Figure:
    """Quantities that no refinement moves, such as the mass, get no panel."""
    moving = table[(table["refine"] != "") | ~table["converging"]]
    count = len(moving) + 1
    figure, grid = panels(math.ceil(count / COLUMNS), min(count, COLUMNS), height=2.0)
    levels = range(len(errors_of_u[0]))
    for axes in grid.flat[count:]:
        axes.remove()
    for axes in grid.flat[:count]:
        axes.set_xticks(levels, ["1", *(f"1/{2**level}" for level in levels[1:])])
        axes.set(xlabel="$h$ or $k$, relative", xlim=(-0.25, levels[-1] + 0.25))
    _draw_errors(grid.flat[0], errors_of_u, u_converges, name)
    for axes, (name, row) in zip(grid.flat[1:], moving.iterrows(), strict=False):
        _draw_quantity(axes, str(name), row, values[str(name)])
    legend_below(figure)
    return figure


def _draw_series(axes: Axes, name: str, values: Both, converges: bool) -> None:
    for each, style in zip(values, _SERIES, strict=True):
        axes.plot(each, markerfacecolor="white", **style)
    title = name if converges else f"{name}:\nnot yet converging"
    axes.set_title(title, color="black" if converges else ALARM)


def _draw_errors(axes: Axes, errors: Both, converges: bool, name: str) -> None:
    _draw_series(axes, f"relative error of ${symbol(name)}$ in $L^2$", errors, converges)
    if max(map(max, errors)) > 0:
        axes.set_yscale("log", nonpositive="mask")


def _draw_quantity(axes: Axes, name: str, row: pd.Series, values: Both) -> None:
    _draw_series(axes, name, values, row["converging"])
    axes.ticklabel_format(axis="y", useOffset=False)
    if not row["converging"]:
        return
    axes.axhline(row["limit"], color="black", linestyle=":", label="limit")
    ends = [row["value"] + sign * row["uncertainty"] for sign in (-1, 1)]
    axes.plot([0, 0], ends, "_-", color="0.45", markersize=8, zorder=1.9, label="uncertainty")
