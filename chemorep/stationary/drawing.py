"""The figures of a stationary state, of its dispersion relation and of a bifurcation diagram."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from chemorep.problem.case import Case
from chemorep.publishing import figures
from chemorep.publishing.pictures import draw_with_bar, fit, shape_of
from chemorep.stationary.continuation import BRANCH, FOLD, HOPF
from chemorep.stationary.diagram import Diagram, Entry
from chemorep.stationary.dispersion import Dispersion
from chemorep.stationary.states import State
from chemorep.storage.snapshot import Snapshot

MODES = 3
_COLOURS = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7B3294",
    "#8C510A", "#999933", "#888888", "#B00020",
)  # fmt: skip
_DASHES = {"stable": "solid", "unstable": (0, (4, 2)), "stability undecided": (0, (1, 1.5))}
_MARKS = {FOLD: ("s", "fold"), BRANCH: ("o", "branch point"), HOPF: ("^", "Hopf point")}


def explain(figure: Figure, keys: Mapping[str, Artist]) -> None:
    if keys:
        spacing = {"handlelength": 2.0, "columnspacing": 1.1, "ncols": len(keys)}
        figure.legend(keys.values(), keys, loc="outside lower center", **spacing)


def _colour(branch: int) -> str:
    return _COLOURS[(branch - 1) % len(_COLOURS)] if branch else "black"


def state_and_modes(state: State) -> Figure:
    """A row for each field: the state, and the real part of each leading mode."""
    snapshot, modes = state.snapshot, state.modes[:MODES]
    is_line = snapshot.points.shape[1] == 1
    height = 1.5 if is_line else min(0.45 + 3.8 / (1 + len(modes)) * shape_of(snapshot), 3)
    figure, grid = figures.panels(len(snapshot.fields), 1 + len(modes), height, sharex=True)
    figure.set_layout_engine("constrained", w_pad=0.07)
    for axes, name in zip(grid, snapshot.fields, strict=True):
        draw_with_bar(axes[0], snapshot, name)
        axes[0].set_title(f"${figures.symbol(name)}$")
        for ax, mode, (growth, frequency) in zip(axes[1:], modes, state.rates.values, strict=False):
            # A field that takes no part in the mode shows 0, and not its round-off.
            noise = 1e-9 * (abs(snapshot.fields[name]).max() or 1.0)
            shown = {name: np.where(abs(mode[name].real) > noise, mode[name].real, 0.0)}
            top, picture = abs(shown[name]).max(), Snapshot.of(0, *snapshot[1:3], shown)
            draw_with_bar(ax, picture, name, limits=(-top, top), colours="RdBu_r")
            rate = f"{growth:.4g}" + (f" ± {frequency:.4g}i" if frequency else "")
            is_top = name == next(iter(snapshot.fields))
            ax.set(ylabel="", title=f"λ = {rate}".replace("-", "−") if is_top else "")
            ax.tick_params(labelleft=is_line)
    for ax in grid.flat:
        fit(ax, snapshot)
    for ax in grid[:-1].flat:
        ax.set_xlabel("")
    verdict = state.verdict.partition(":")[0]
    figure.suptitle(verdict + (". Beside it are its leading modes" if modes else ""))
    return figure


def dispersion_curve(dispersion: Dispersion) -> Figure:
    curve, own = dispersion
    columns = ["growth", "frequency"] if curve["frequency"].any() else ["growth"]
    figure, (axes,) = figures.panels(1, len(columns), 2.5)
    figure.set_figwidth(figures.WIDTH if len(columns) > 1 else 4.5)
    axes[0].axhline(0, color="0.55", linewidth=0.6)
    for ax, column in zip(axes, columns, strict=True):
        ax.plot(curve["wave_number"], curve[column], color="black", label="any wave")
        for rows, label, fill in (
            (own[own["growth"] <= 0], "of the domain, not growing", "white"),
            (own[own["growth"] > 0], "of the domain, growing", _COLOURS[1]),
        ):
            if len(rows):
                style = {"color": _COLOURS[1], "mfc": fill, "ms": 5, "clip_on": False, "zorder": 3}
                ax.plot(rows["wave_number"], rows[column], "o", label=label, **style)
        label = r"growth rate Re $\lambda$" if column == "growth" else r"frequency Im $\lambda$"
        ax.set(xlabel="wave number $k$", ylabel=label, xlim=(0, curve["wave_number"].max()))
    lines, labels = axes[0].get_legend_handles_labels()
    explain(figure, dict(zip(labels, lines, strict=True)))
    return figure


def _stability(first: Entry, last: Entry) -> str:
    """Of the part between two neighbours. A special point takes that of either side."""
    spectra = [entry.state.spectrum for entry in (first, last) if not entry.kind]
    if spectra and all(spectrum.is_stable for spectrum in spectra):
        return "stable"
    is_unstable = any(entry.state.spectrum.unstable for entry in (first, last))
    return "unstable" if is_unstable or not spectra else "stability undecided"


def draw_branches(ax: Axes, diagram: Diagram, column: str) -> dict[str, Line2D]:
    """One column against the parameter. It returns what a legend has to explain."""
    keys, style = {}, dict[str, Any]()
    for number, branch in enumerate(diagram.entries):
        for kind, group in itertools.groupby(
            itertools.pairwise(branch), lambda pair: _stability(*pair)
        ):
            pairs = list(group)
            x, y = np.transpose(
                [(e.value, e.state.row[column]) for e in (pairs[0][0], *(p[1] for p in pairs))]
            )
            style = {"linestyle": _DASHES[kind], "linewidth": 1.7 if kind == "stable" else 0.9}
            ax.plot(x, y, color=_colour(number), zorder=2.2 if kind == "stable" else 2, **style)
            keys[kind] = Line2D([], [], color="black", **style)
    keys = {kind: keys[kind] for kind in _DASHES if kind in keys}
    for kind, (marker, label) in _MARKS.items():
        if found := [
            (e.value, e.state.row[column]) for b in diagram.entries for e in b if e.kind == kind
        ]:
            style = {"color": "black", "mfc": "white", "ms": 4.5, "zorder": 3}
            (keys[label],) = ax.plot(*np.transpose(found), marker, **style)
    name = diagram.name
    ax.set_xlabel(f"${name}$" if len(name) == 1 else figures.plain(name))
    ax.ticklabel_format(useOffset=False)
    values = [entry.value for branch in diagram.entries for entry in branch]
    if max(values) > 50 * min(values) > 0 and np.median(values) < max(values) / 5:
        ax.set_xscale("log")
    return keys


def branches(diagram: Diagram, case: Case) -> Figure:
    """The maximum of the first field, and each of the user's integrals."""
    name = case.peak_column.removeprefix("max_")
    labels = {case.peak_column: rf"$\max\,{figures.symbol(name)}$"}
    labels |= {column: figures.plain(column) for column in case.output.integrals or ()}
    rows, columns = -(-len(labels) // 2), min(len(labels), 2)
    figure, grid = figures.panels(rows, columns, 2.8)
    figure.set_figwidth(figures.WIDTH if columns > 1 else 5.5)
    for ax, (column, label) in zip(grid.flat, labels.items(), strict=False):
        keys = draw_branches(ax, diagram, column)
        ax.set_ylabel(label)
    for ax in grid.flat[len(labels) :]:
        ax.remove()
    if len(diagram.entries) > 1:
        numbers = [*map(str, range(len(diagram.entries)))]
        lines = [Line2D([], [], color=_colour(int(number))) for number in numbers]
        figure.legend(lines, numbers, loc="outside right upper", title="branch", handlelength=1.5)
    explain(figure, keys)
    return figure
