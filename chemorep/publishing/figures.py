"""One style for all figures: a scheme has one colour and dash everywhere, and reads in grey."""

import io
import itertools
import math
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, LogLocator, MaxNLocator, NullFormatter

from chemorep.storage.atomic import write_atomically
from chemorep.storage.folder import FINISHED, NOT_CONVERGED, StoredRun

WIDTH = 7.0
ALARM = "#B00020"
MARKERS = "os^Dv<>ph"
# Okabe and Ito's colours, which stay apart for colour-blind readers.
_SCHEMES = {
    "UV": ("UV", "#000000", "solid"),
    "UVeps": (r"UV$\varepsilon$", "#0072B2", (0, (5, 1.5))),
    "USeps": (r"US$\varepsilon$", "#D55E00", (0, (5, 1.3, 1, 1.3))),
    "US0": ("US0", "#009E73", (0, (1, 1.1))),
    "UVpos": ("UVpos", "#CC79A7", (0, (7, 1.2, 1, 1.2, 1, 1.2))),
    "UZeps": (r"UZ$\varepsilon$", "#E69F00", (0, (2.5, 2.5))),
    "UVany": ("UVany", "#56B4E9", (0, (9, 2))),
    "SG": ("SG", "#7B3294", (0, (4, 1.2, 4, 1.2, 1, 1.2))),
}
_GUEST = ("#777777", (0, (3, 1)))
GREEK = (
    "alpha", "beta", "gamma", "delta", "eps", "eta", "theta", "kappa", "lambda", "mu", "nu", "rho",
    "sigma", "tau", "phi", "chi", "psi",
)  # fmt: skip
_STYLE: Any = {
    "font.family": "serif",
    "font.serif": ["STIXGeneral", "DejaVu Serif"],
    "mathtext.fontset": "stix",
    "font.size": 9.5,
    "axes.titlesize": 9.5,
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-3, 5),
    "grid.color": "0.9",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.8,
    "lines.markeredgewidth": 0.8,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "legend.handlelength": 3.4,
    "savefig.dpi": 170,
    "pdf.fonttype": 42,
}


def journal_style() -> AbstractContextManager[None]:
    """A context with the fonts and lines of chemorep's figures. A study draws within it."""
    return matplotlib.rc_context(_STYLE)


def plain(text: str) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")


def symbol(name: str) -> str:
    """The name of a field, within mathematics."""
    if name in GREEK:
        return r"\varepsilon" if name == "eps" else f"\\{name}"
    return name if len(name) == 1 else r"\mathit{" + name.replace("_", r"\_") + "}"


def power_of_ten(value: float) -> str:
    exponent = math.log10(value)
    return f"10^{{{exponent:.0f}}}" if abs(exponent - round(exponent)) < 1e-9 else f"{value:g}"


def _short(value: float) -> str:
    mantissa, exponent = f"{value:.1e}".split("e")
    return f"{value:.2g}" if value >= 1e-3 else rf"{float(mantissa):g}\cdot10^{{{int(exponent)}}}"


def _scientific(value: float) -> str:
    mantissa, exponent = f"{value:.6e}".split("e")
    return (
        rf"{float(mantissa):g}\cdot" if float(mantissa) != 1 else ""
    ) + f"10^{{{int(exponent)}}}"


def number(value: float, digits: int = 4) -> str:
    """Within mathematics."""
    if value == 0 or 1e-3 <= abs(value) < 1e5:
        return f"{float(f'{value:.{digits}g}'):.{max(digits, 5)}g}"
    return _scientific(float(f"{value:.{digits}g}"))


def scheme_name(scheme: str, eps: float | None = None) -> str:
    name = _SCHEMES[scheme][0] if scheme in _SCHEMES else plain(scheme)
    return name + (rf", $\varepsilon={power_of_ten(eps)}$" if eps and eps > 0 else "")


def scheme_label(scheme: str, eps: float | None = None) -> str:
    """The name for a legend."""
    return scheme_name(scheme, eps) + (" (not the paper's)" if scheme in ("UVpos", "UVany") else "")


def scheme_style(scheme: str) -> dict[str, Any]:
    """The colour and dash of a scheme, as keywords for `Axes.plot`.

    Args:
        scheme: Its name. A user's scheme is grey.
    """
    colour, dash = _SCHEMES[scheme][1:] if scheme in _SCHEMES else _GUEST
    return {"color": colour, "linestyle": dash, "markerfacecolor": "white"}


def panels(
    rows: int = 1, columns: int = 1, height: float = 2.5, **options: Any
) -> tuple[Figure, np.ndarray]:
    """A figure as wide as a page.

    Args:
        rows: The number of rows of axes.
        columns: The number of columns.
        height: That of a row, in inches.
        **options: Passed to `Figure.subplots`.

    Returns:
        The figure, and its axes indexed by row and column.
    """
    figure = Figure(figsize=(WIDTH, rows * height + 0.5), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def legend_below(figure: Figure, columns: int = 5) -> None:
    """Put one legend under a figure, with each label of its lines once.

    Args:
        figure: A figure from `panels`.
        columns: The most entries in a row.
    """
    lines = [line for axes in figure.axes for line in axes.get_lines()]
    named = {str(line.get_label()): line for line in lines}
    named = {label: line for label, line in named.items() if not label.startswith("_child")}
    if "not converged" in named:
        named["not converged"] = named.pop("not converged")
    figure.legend(
        named.values(), named, loc="outside lower center", ncols=min(columns, len(named) or 1)
    )


def plot_history(
    axes: Axes, run: StoredRun, column: str, eps_values: Sequence[float] = (), **style: Any
) -> Line2D:
    """Draw a column of a run's history against t. A cross marks a step that did not converge.

    Args:
        axes: Where to draw.
        run: A stored run, or a result of a sweep.
        column: A column of history.csv.
        eps_values: The values of ε in the figure, each of which gets its own marker.
        **style: Keywords for `Axes.plot`, which override the scheme's style.

    Returns:
        The line.
    """
    history, scheme = run.history, run.case.scheme
    if scheme.eps is not None and scheme.eps in eps_values:
        index = list(eps_values).index(scheme.eps)
        style = {"marker": MARKERS[index], "markevery": (0.03 + 0.05 * index, 0.16)} | style
    style = scheme_style(scheme.name) | {"label": scheme_label(scheme.name, scheme.eps)} | style
    if history[column].count() < 2:
        style["markevery"] = None  # markers are spaced along a line, and there is none
    (line,) = axes.plot(history["t"], history[column], **style)
    if run.status == NOT_CONVERGED:
        end = history["t"].iloc[-1], history[column].iloc[-1]
        axes.plot(*end, "X", color=ALARM, markersize=7, label="not converged", zorder=5)
        note = f"step {run.record['failed_step']}"
        axes.annotate(note, end, (5, 3), textcoords="offset points", color=ALARM, fontsize=8)
    axes.set_xlabel("$t$")
    return line


def symlog(axes: Axes, linear_below: float) -> None:
    """Make the y axis logarithmic on both sides of zero, with about seven labelled ticks.

    Args:
        axes: Axes that already hold their data.
        linear_below: The magnitude below which the axis is linear.
    """
    axes.set_yscale("symlog", linthresh=linear_below, linscale=0.8)
    axes.axhline(0, color="0.55", linewidth=0.6, zorder=1)
    axes.autoscale_view()
    first = round(math.log10(linear_below))
    sides = [
        max(0.0, math.log10(max(end, linear_below)) - first)
        for end in np.array(axes.get_ylim()) * (-1, 1)
    ]
    stride = max(1, math.ceil(sum(sides) / 7))
    powers = 10.0 ** np.arange(first + stride - 1, first + max(sides) + 1, stride)
    axes.yaxis.set_major_locator(FixedLocator([*-powers[::-1], 0, *powers]))


class _SeveralTicks(LogLocator):
    """Powers of ten, and as many values between them as it takes to show three ticks."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        for subs in ((1,), (1, 3), (1, 2, 5), (1, 2, 3, 5, 7)):
            self.set_params(subs=subs, numticks=7)
            ticks = np.asarray(super().tick_values(vmin, vmax))
            if ((vmin <= ticks) & (ticks <= vmax)).sum() >= 3:
                return ticks
        return MaxNLocator(4, min_n_ticks=3).tick_values(vmin, vmax)


def log_ticks(axis: Axis) -> None:
    """At least three labelled ticks on a logarithmic axis, however short it is."""
    low, high = axis.get_view_interval()
    text = number if 1e-3 <= low < high < 1e4 else _scientific
    axis.set_major_locator(_SeveralTicks())
    axis.set_major_formatter(lambda value, _: f"${text(value)}$")
    axis.set_minor_formatter(NullFormatter())


def tidied(figure: Figure) -> Figure:
    """With only every second or third tick where the labels of all would run into each other."""
    figure.draw_without_rendering()
    for axes in (each for outer in figure.axes for each in (outer, *outer.child_axes)):
        for side, axis in enumerate((axes.xaxis, axes.yaxis)):
            low, high = sorted(axis.get_view_interval())
            slack = 0 if axis.get_scale() == "log" else 1e-9 * (high - low)
            labels = [
                label
                for label in axis.get_majorticklabels()
                if low - slack <= label.get_position()[side] <= high + slack and label.get_text()
            ]
            boxes = [
                label.get_window_extent().padded(figure.dpi / 72 * (2 - side)) for label in labels
            ]
            stride = 1
            while any(a.overlaps(b) for a, b in itertools.pairwise(boxes[::stride])):
                stride += 1
            if stride > 1:
                places = [label.get_position()[side] for label in labels[::stride]]
                axis.set_major_locator(FixedLocator(places))
    return figure


def plot_scheme(axes: Axes, scheme: str, x: Iterable[float], y: Iterable[float]) -> None:
    """Draw a scheme's values at a few points, with its colour, dash and marker.

    Args:
        axes: Where to draw.
        scheme: The scheme's name.
        x: The abscissae.
        y: The values.
    """
    marker = MARKERS[list(_SCHEMES).index(scheme) if scheme in _SCHEMES else -1]
    axes.plot(list(x), list(y), marker=marker, label=scheme_label(scheme), **scheme_style(scheme))


def plot_convergence(
    axes: Axes, table: pd.DataFrame, x: str, y: str, slope: float | None = None
) -> None:
    """Draw one column against another on logarithmic axes, with a line for each scheme.

    Args:
        axes: Where to draw.
        table: Has the column `scheme`. If it has `status`, a note counts the unfinished runs.
        x: The column of sizes.
        y: The column of errors.
        slope: The slope of a triangle to draw for comparison.
    """
    if "status" in table and (stopped := (table["status"] != FINISHED).sum()):
        note = f"{stopped} run(s) did not finish"
        axes.text(0.03, 0.97, note, color=ALARM, size=8, va="top", transform=axes.transAxes)
    table = table.dropna(subset=[x, y])
    for scheme, rows in table.groupby("scheme", sort=False):
        plot_scheme(axes, scheme, rows[x], rows[y])
    axes.set_xscale("log")
    if (table[y] > 0).any():
        axes.set_yscale("log", nonpositive="mask")
    ticks = np.unique([float(f"{value:.3g}") for value in table[x]])
    if 0 < len(ticks) <= 5:
        ticks = ticks[::2] if len(ticks) == 5 else ticks
        axes.set_xticks(ticks, [f"${_short(tick)}$" for tick in ticks])
    elif len(ticks) and ticks[-1] < 100 * ticks[0]:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    if slope:
        _slope_triangle(axes, table[x], table[y], slope)
    if axes.get_yscale() == "log":
        axes.yaxis.set_major_locator(_SeveralTicks())
        axes.yaxis.set_major_formatter(lambda value, _: f"${_scientific(value)}$")
        axes.yaxis.set_minor_formatter(NullFormatter())


def _slope_triangle(
    axes: Axes, sizes: Iterable[float], errors: Iterable[float], slope: float
) -> None:
    """A triangle of the given slope under the lowest of the points at the smallest size."""
    points = sorted((s, e) for s, e in zip(sizes, errors, strict=True) if e > 0)
    if len({size for size, _ in points}) < 2:
        return
    x, y = points[0][0] * 1.15, points[0][1] * 0.55
    ratio = (points[-1][0] / points[0][0]) ** 0.28
    axes.fill(
        [x, x * ratio, x * ratio],
        [y, y, y * ratio**slope],
        fill=False,
        edgecolor="0.3",
        linewidth=0.7,
    )
    middle = x * ratio, y * ratio ** (slope / 2)
    axes.annotate(f"{slope:g}", middle, (3, 0), textcoords="offset points", va="center", fontsize=8)


def save(figure: Figure, path: Path) -> None:
    """Write a figure without a date, so that the same figure gives the same file.

    Args:
        figure: The figure.
        path: The file, whose suffix chooses the format.
    """
    content, kind = io.BytesIO(), path.suffix[1:].lower()
    figure.savefig(content, format=kind, metadata={"CreationDate": None} if kind == "pdf" else None)
    write_atomically(path, content.getvalue())
