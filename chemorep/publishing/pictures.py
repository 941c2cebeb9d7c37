"""Pictures of the fields."""

import itertools
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from chemorep.errors import InputError
from chemorep.meshes.simplices import volumes
from chemorep.model.expression import on_points
from chemorep.problem.case import Case
from chemorep.publishing.figures import number, panels, symbol
from chemorep.storage.snapshot import Snapshot

COLOUR_MAPS = {"u": "viridis", "v": "magma"}
_COLOURS = (*COLOUR_MAPS.values(), "cividis", "plasma")
# A field that varies by less than this share of its size is drawn as a constant.
_CONSTANT = 1e-9
# A field whose maximum is so many times its mean gets a logarithmic scale of colours.
_PEAK = 300


def _middle_section(snapshot: Snapshot, values: np.ndarray) -> tuple[Triangulation, np.ndarray]:
    """The cut of a field on tetrahedra with the plane halfway up."""
    height = snapshot.points[:, 2]
    level = height - (height.min() + 0.500001 * np.ptp(height))
    data = np.column_stack([snapshot.points[:, :2], values])
    cells = np.take_along_axis(snapshot.cells, np.argsort(level[snapshot.cells], axis=1), axis=1)
    below = (level[cells] < 0).sum(axis=1)
    # For each number of vertices below the plane, the triangles of the cut, by the edges they join.
    cuts = {
        1: [((0, 1), (0, 2), (0, 3))],
        2: [((0, 2), (0, 3), (1, 3)), ((0, 2), (1, 3), (1, 2))],
        3: [((0, 3), (1, 3), (2, 3))],
    }
    ends = np.concatenate([cells[below == n][:, edges] for n in cuts for edges in cuts[n]])
    low, high = ends[..., 0].ravel(), ends[..., 1].ravel()
    share = (level[low] / (level[low] - level[high]))[:, None]
    x, y, cut = (data[low] + share * (data[high] - data[low])).T
    return Triangulation(x, y, np.arange(len(x)).reshape(-1, 3)), cut


def visible_range(low: float, high: float) -> tuple[float, float]:
    """The range itself, unless it is only the round-off of a constant: then ±10 % around that."""
    size = max(abs(low), abs(high))
    if high - low > _CONSTANT * size:
        return low, high
    # Off centre, since the exact middle of a colour map is the border between two of its colours.
    return low - 0.1 * (size or 1), high + 0.101 * (size or 1)


def colours_of(snapshot: Snapshot, name: str) -> str:
    return _COLOURS[list(snapshot.fields).index(name) % len(_COLOURS)]


def _extent(snapshot: Snapshot, name: str) -> tuple[float, float, float]:
    """The least value, the largest, and the mean."""
    values, weights = snapshot.fields[name], volumes(snapshot.points[snapshot.cells])
    mean = np.average(values[snapshot.cells].mean(axis=1), weights=weights)
    return values.min(), values.max(), mean


def _scale(low: float, high: float, is_peak: bool) -> Normalize:
    low, high = visible_range(low, high)
    return LogNorm(max(low, high / 1e12), high, clip=True) if is_peak else Normalize(low, high)


def colour_scales(snapshots: Iterable[Snapshot]) -> dict[str, Normalize]:
    """For each field, one that serves all these times."""
    extents, scales = defaultdict(list), {}
    for snapshot in snapshots:
        for name in snapshot.fields:
            extents[name].append(_extent(snapshot, name))
    for name, each in extents.items():
        low, high, mean = np.transpose(each)
        is_peak = high.max() > _PEAK * mean.max() > 0 and low.min() >= 0
        scales[name] = _scale(low.min(), high.max(), is_peak)
    return scales


def profile(snapshot: Snapshot, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The points and the values in 1D, cell by cell, so that a jump is drawn as one."""
    x = snapshot.points[:, 0]
    ends = np.take_along_axis(snapshot.cells, np.argsort(x[snapshot.cells], axis=1), axis=1)
    order = ends[np.argsort(x[ends[:, 0]])].ravel()
    return x[order], snapshot.fields[name][order]


def draw_field(
    axes: Axes,
    snapshot: Snapshot,
    name: str,
    limits: tuple[float, float] | None = None,
    colours: str | None = None,
    scale: Normalize | None = None,
) -> Any:
    """A curve in 1D, a colour map in 2D, the middle section in 3D. Returns the image, if any."""
    values, dimension = snapshot.fields[name], snapshot.points.shape[1]
    axes.set_xlabel("$x$")
    if dimension == 1:
        axes.plot(*profile(snapshot, name), color="black")
        limits = (scale.vmin or 0.0, scale.vmax or 0.0) if scale else limits
        low, high = visible_range(*(limits or (values.min(), values.max())))
        axes.set_ylim(low - (high - low) / 20, high + (high - low) / 20)
        return None
    if dimension == 3:
        mesh, values = _middle_section(snapshot, values)
    else:
        mesh = Triangulation(snapshot.points[:, 0], snapshot.points[:, 1], snapshot.cells)
    if scale is None:
        low, high, mean = _extent(snapshot, name)
        is_peak = (limits[1] if limits else high) > _PEAK * mean > 0 and low >= 0
        low, high = limits or (values.min(), values.max())
        scale = _scale(low, high, is_peak)
    axes.grid(False)
    axes.set(aspect="equal", ylabel="$y$")
    axes.margins(0)
    colours = colours or colours_of(snapshot, name)
    return axes.tripcolor(
        mesh, values, shading="gouraud", cmap=colours, norm=scale, rasterized=True
    )


def shape_of(snapshot: Snapshot) -> float:
    """The height of its picture over the width. A very thin domain is stretched."""
    sides = np.ptp(snapshot.points, axis=0)
    return float(np.clip(sides[1] / sides[0], 1 / 4, 4)) if len(sides) > 1 else 1.0


def fit(axes: Axes, snapshot: Snapshot) -> None:
    if snapshot.points.shape[1] > 1:
        axes.set(aspect="auto", box_aspect=shape_of(snapshot))
    else:
        axes.ticklabel_format(axis="y", useOffset=False)


def title_of(snapshot: Snapshot, name: str) -> str:
    return f"${symbol(name)}$ at $t={number(snapshot.t)}$"


def draw_mesh(axes: Axes, snapshot: Snapshot) -> None:
    if snapshot.points.shape[1] != 2:
        raise InputError("only a mesh in 2D can be drawn; open the fields in ParaView for 3D")
    axes.triplot(*snapshot.points.T, snapshot.cells, color="0.7", linewidth=0.15, rasterized=True)


def add_bar(axes: Axes, image: Any) -> None:
    bar = axes.figure.colorbar(image, cax=axes.inset_axes((1.04, 0, 0.05, 1)))
    # Each tick carries its whole value: an offset above the bar is easily lost or overlooked.
    if not isinstance(image.norm, LogNorm):
        bar.ax.ticklabel_format(axis="y", useOffset=False)
        bar.ax.yaxis.set_offset_position("left")
        bar.ax.yaxis.OFFSETTEXTPAD = 5  # a power of ten then clears the highest tick's label


def draw_with_bar(axes: Axes, snapshot: Snapshot, name: str, **options: Any) -> None:
    if (image := draw_field(axes, snapshot, name, **options)) is not None:
        add_bar(axes, image)


def initial_surfaces(case: Case) -> Figure:
    """The initial data of a case on a rectangle, as surfaces."""
    assert case.mesh is not None and case.mesh.box is not None and case.initial is not None
    x, y = np.meshgrid(*(np.linspace(0, length, 121) for length in case.lengths("box")))
    figure, axes = panels(1, len(case.pde()), subplot_kw={"projection": "3d"})
    numbers = case.model.named_numbers
    for ax, name, colours in zip(axes[0], case.pde(), itertools.cycle(_COLOURS)):
        points = np.column_stack([x.ravel(), y.ravel()])
        z = on_points(case.data_formula("initial", name), points, values=numbers).reshape(x.shape)
        ax.plot_surface(
            x,
            y,
            z,
            cmap=colours,
            rcount=120,
            ccount=120,
            antialiased=False,
            rasterized=True,
        )
        ax.set(xlabel="$x$", ylabel="$y$", title=f"${name}_0$")
        ax.locator_params(nbins=4)
        ax.view_init(elev=18)
        ax.set_box_aspect(None, zoom=0.95)
    return figure
