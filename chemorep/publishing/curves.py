"""Columns of histories as curves: against time, and at the end time against a swept value."""

import math
import re
import textwrap
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chemorep.errors import InputError, did_you_mean
from chemorep.model.coefficients import REPULSION
from chemorep.publishing import figures, series
from chemorep.publishing.pictures import visible_range
from chemorep.storage.folder import FAILED, HISTORY, StoredRun

_TITLES = {
    "mass": r"mass $\int\; u$",
    "energy": "energy $E_e$",
    "scheme_energy": "energy $E_h$",
    "residual": "energy residual $RE_e$",
    "drift": "relative mass drift",
    "k": "step $k$",
    "change_rate": "rate of change",
}
# These describe the computation and not the solution.
_NUMERICAL = ("drift", "k", "iterations", "residual", "change_rate")
_STOPPED: series.Style = {"marker": "X", "color": figures.ALARM, "markerfacecolor": figures.ALARM}
_STOPPED |= {"linestyle": "none", "label": "did not finish"}
_WARNED: series.Style = {"marker": "o", "color": figures.ALARM, "markerfacecolor": "none"}
_WARNED |= {"linestyle": "none", "label": "with warnings"}


class View(NamedTuple):
    """What a figure shows, as the flags of `chemorep plot` say it. What is left out is chosen.

    Attributes:
        columns: Those of the history, a panel for each. There are also `drift`, the relative
            drift of the mass, and the step `k`.
        x: The column, or the swept name, along the horizontal axis.
        xscale: "linear" or "log".
        yscale: Likewise.
        fields: The names of those that pictures show.
        times: Those of the stored fields that pictures show.
    """

    columns: Sequence[str] = ()
    x: str | None = None
    xscale: str | None = None
    yscale: str | None = None
    fields: Sequence[str] = ()
    times: Sequence[float] = ()


USUAL = View()


def _table(run: StoredRun) -> pd.DataFrame:
    """A run of a sweep that crashed has no history."""
    if run.status == FAILED and not (run.folder / HISTORY).exists():
        return pd.DataFrame()
    history = run.history
    return history.assign(drift=run.mass_errors, k=history.get("k", history["t"].diff()))


def title_of(column: str, run: StoredRun) -> str:
    if column in (run.case.output.integrals or ()):
        return series.name_text(column)
    if column == "energy" and run.case.energy_law != REPULSION:
        return "free energy"
    kind, _, field = column.partition("_")
    if kind in ("min", "max", "int") and field in run.case.field_names:
        return f"$\\{kind}\\;{figures.symbol(field)}$"
    return _TITLES.get(column) or series.name_text(column)


def _usual_columns(runs: Sequence[StoredRun]) -> list[str]:
    case, laws = runs[0].case, {run.case.energy_law for run in runs}
    if any(run.case.fields for run in runs):
        columns = [f"{kind}_{name}" for name in case.field_names for kind in ("min", "max", "int")]
    else:
        # With order 2 the residual is mostly the error of its own difference quotient.
        has_residual = laws == {REPULSION} and all(
            run.case.time.order == 1 and run.case.output.residuals for run in runs
        )
        columns = ["min_u", "max_u", "mass" if None in laws else "energy"]
        columns.append("residual" if has_residual else "int_v")
    steps = "k" if any(run.case.time.tolerance for run in runs) else "iterations"
    return [*columns, *(case.output.integrals or ()), "drift", steps]


class Histories:
    """The runs of a figure, with their tables and the columns that it shows of them."""

    def __init__(self, runs: Sequence[StoredRun], view: View) -> None:
        self.runs, self.view, self.tables = runs, view, [*map(_table, runs)]
        self.swept = series.swept_values(runs) if len(runs) > 1 else {}
        tables = [table for table in self.tables if len(table)]
        if not tables:
            raise InputError("no run has a history, so there is nothing to draw")
        shared = [column for column in tables[0] if all(column in table for table in tables)]
        # A sweep is about the solution.
        usual = [c for c in _usual_columns(runs) if not (self.swept and c in _NUMERICAL)]
        self.columns = [*view.columns] or [column for column in usual if column in shared]
        for name in (*view.columns, *([view.x] if view.x and view.x not in self.swept else [])):
            if name not in shared:
                hint = did_you_mean(name, [*shared, *(self.swept if name == view.x else ())])
                raise InputError(f"there is no column '{name}' to draw. {hint}")
            if not any(table[name].count() for table in tables):
                raise InputError(f"the column '{name}' is empty, since it does not apply here")
        if not view.columns and {*self.columns} <= {*_NUMERICAL}:
            raise InputError("these runs have no field in common, so there is nothing to compare")

    def values(self, column: str) -> list[np.ndarray]:
        return [table[column].to_numpy(float) for table in self.tables if len(table)]

    def needs_log_time(self) -> bool:
        """Whether the curves change within a sliver of a linear axis, and not of a logarithmic."""
        widths, end = [], max(t[-1] for t in self.values("t"))
        for column in (column for column in self.columns if column not in _NUMERICAL):
            ways = [np.nancumsum(np.abs(np.diff(w, prepend=w[0]))) for w in self.values(column)]
            # A curve that looks flat beside the others in its panel does not count.
            size = np.abs(_finite(self.values(column))).max(initial=0)
            least = max(1e-9 * size, *(way[-1] / 4 for way in ways))
            for t, way in zip(self.values("t"), ways, strict=True):
                if len(t) >= 10 and way[-1] > least:
                    first, last = t[np.searchsorted(way, [0.1 * way[-1], 0.9 * way[-1]])]
                    widths.append([(last - first) / end, math.log(last / first, end / t[1])])
        linear, logarithmic = np.median(widths, axis=0) if widths else (1, 0)
        return bool(linear < 0.15 and logarithmic > 2 * linear)

    def draw(self, axes: Sequence[Axes]) -> list[series.Style]:
        """A panel for each column. It returns the entries of the legend."""
        view, runs = self.view, self.runs
        x = view.x if view.x and view.x not in self.swept else "t"
        xscale = view.xscale if view.x not in self.swept else None
        xscale = xscale or ("log" if x == "t" and self.needs_log_time() else "linear")
        styles, legend = series.by_values(self.swept) if self.swept else series.by_names(runs)
        if len(runs) == 1:
            styles = [{"color": "black"}]
        for ax, column in zip(axes, self.columns, strict=True):
            for run, table, style in zip(runs, self.tables, styles, strict=True):
                if len(table):
                    ax.plot(table[x], table[column], **series.HOLLOW | style)
                    _mark(ax, run, table[x].iloc[-1], table[column].iloc[-1], len(runs) > 1)
            values = self.values(column)
            is_peak = column.startswith("max_") and any(w.max() > 100 * w[0] > 0 for w in values)
            is_wide = is_peak or (column in ("k", "change_rate") and _is_wide(values))
            _set_scale(ax, "x", xscale, self.values(x), x)
            _set_scale(ax, "y", view.yscale or ("log" if is_wide else "linear"), values, column)
            ax.set(xlabel=title_of(x, runs[0]), ylabel=_wrapped(title_of(column, runs[0])))
        return [*legend, *_marks_of(runs)] if len(runs) > 1 else []

    def draw_results(self, axes: Sequence[Axes]) -> list[series.Style]:
        """As `draw`, with the last row of each run that has finished."""
        view, swept = self.view, self.swept
        ends = pd.DataFrame(
            table.iloc[-1].to_dict() if run.finished else {}
            for run, table in zip(self.runs, self.tables, strict=True)
        )
        if ends.empty:
            raise InputError("no run has finished, so there are no results to draw")
        name = view.x if view.x in swept else series.main_name(swept)
        x, values = view.x or name, series.distinct(swept[name])
        is_named = x == name and not series.are_numbers(values)
        places = [*map(values.index, swept[name])] if is_named else swept[name]
        along = np.array(places if x == name else ends[x], dtype=float)
        others = {other: each for other, each in swept.items() if other != name}
        plain = series.Series([{"color": "black"}] * len(ends), [])
        styles, legend = series.by_values(others) if others else plain
        xscale = view.xscale or ("log" if _is_geometric(along) else "linear")
        for ax, column in zip(axes, self.columns, strict=True):
            y = ends[column].to_numpy(float)
            for style in (s for n, s in enumerate(styles) if s not in styles[:n]):
                own = [n for n in np.argsort(places) if styles[n] == style]
                look: series.Style = {"marker": "o", **style, "markevery": None}
                ax.plot(along[own], y[own], **look | {"linestyle": "none"} if is_named else look)
            for run, place, height in zip(self.runs, along, y, strict=True):
                _mark(ax, run, place, height, True)
            # What spans more is likely to be zero, but for round-off.
            is_wide = _is_wide([y]) and np.nanmax(y) < 1e12 * np.nanmin(y)
            _set_scale(ax, "y", view.yscale or ("log" if is_wide else "linear"), [y], column)
            ax.set_ylabel(_wrapped(title_of(column, self.runs[0])))
            if is_named:
                texts = [_wrapped(series.value_text(name, value), 14) for value in values]
                ax.set_xticks(range(len(values)), texts, rotation=90 * (len("".join(texts)) > 20))
                ax.set_xlim(-0.5, len(values) - 0.5)
            else:
                _set_scale(ax, "x", xscale, [along], x)
                if x == name and len(values) <= 5:
                    ax.set_xticks(values, [series.value_text(name, value) for value in values])
            ax.set_xlabel(_wrapped(series.name_text(x) if x == name else title_of(x, self.runs[0])))
        return [*legend, *_marks_of(self.runs)]


def _wrapped(text: str, width: int = 28) -> str:
    return text if "$" in text else textwrap.fill(re.sub(r"^fields\.", "", text), width)


def _mark(axes: Axes, run: StoredRun, x: float, y: float, with_warnings: bool) -> None:
    """What has no value to show is marked on the axis."""
    if not run.finished and math.isnan(y):
        where = axes.get_xaxis_transform()
        axes.plot(x, 0, transform=where, clip_on=False, markersize=7, **_STOPPED, scaley=False)
    elif not run.finished or (run.cautions and with_warnings):
        axes.plot(x, y, markersize=7, zorder=5, **(_WARNED if run.finished else _STOPPED))


def _marks_of(runs: Sequence[StoredRun]) -> list[series.Style]:
    marks = [
        _WARNED if run.finished else _STOPPED for run in runs if run.cautions or not run.finished
    ]
    return [mark | {"markersize": 7} for mark in (_WARNED, _STOPPED) if mark in marks]


def _finite(values: Sequence[np.ndarray]) -> np.ndarray:
    return (joined := np.concatenate(values))[np.isfinite(joined)]


def _is_wide(values: Sequence[np.ndarray]) -> bool:
    """Of one sign, and spread over the decades and not only at both their ends."""
    w = _finite(values)
    if not (len(w) > 2 and w.max() > 30 * w.min() > 0):
        return False
    return bool(np.diff(np.log(np.sort(w))).max() < 0.7 * np.log(w.max() / w.min()))


def _is_geometric(values: np.ndarray) -> bool:
    """Whether they lie more evenly on a logarithmic axis."""
    w = np.unique(_finite([values]))
    if len(w) < 3 or not w[-1] >= 8 * w[0] > 0:
        return False
    return bool(np.diff(np.log(w)).max() / np.ptp(np.log(w)) < np.diff(w).max() / np.ptp(w) / 1.2)


def _set_scale(
    axes: Axes, side: Literal["x", "y"], scale: str, values: Sequence[np.ndarray], name: str
) -> None:
    w, axis = _finite(values), getattr(axes, f"{side}axis")
    if scale == "log" and not (w > 0).any():
        raise InputError(f"{name} is nowhere positive, so its axis cannot be logarithmic")
    if scale == "log" and (w < 0).any():
        raise InputError(f"{name} has negative values, which a logarithmic axis would hide")
    w = w[w > 0] if scale == "log" else w
    if len(w) and (limits := visible_range(w.min(), w.max())) != (w.min(), w.max()):
        axes.set(**{f"{side}lim": limits})
    if scale == "log":
        getattr(axes, f"set_{side}scale")("log", nonpositive="mask")
        figures.log_ticks(axis)
    else:
        axes.locator_params(axis=side, nbins=5, min_n_ticks=3, steps=[1, 2, 5, 10])
        axes.ticklabel_format(axis=side, useOffset=False)


def grid(figure: Any, count: int, columns: int) -> list[Axes]:
    rows = math.ceil(count / columns)
    return [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def columns_for(count: int) -> int:
    return 2 if count == 4 else min(count, 3)


def _figure(count: int) -> tuple[Figure, list[Axes]]:
    """A single panel has the width of a journal's column."""
    columns = columns_for(count)
    size = (
        figures.WIDTH / (2 if count == 1 else 1),
        math.ceil(count / columns) * (1.9 if columns == 3 else 2.5),
    )
    figure = Figure(figsize=size, layout="constrained")
    return figure, grid(figure, count, columns)


def comparison(runs: Sequence[StoredRun], view: View = USUAL) -> Figure:
    """Draw histories against time. The runs of a sweep are coloured by their swept values.

    Args:
        runs: Stored runs, or the results of a sweep.
        view: The columns and the axes.
    """
    histories = Histories(runs, view)
    figure, axes = _figure(len(histories.columns))
    series.add_legend(figure, histories.draw(axes))
    return figures.tidied(figure)


def sweep_results(runs: Sequence[StoredRun], view: View = USUAL) -> Figure:
    """Draw the last row of each history against the swept value.

    Args:
        runs: The results of a sweep.
        view: The columns and the axes.

    Raises:
        InputError: If the runs are not those of a sweep, or none has finished.
    """
    histories = Histories(runs, view)
    if not histories.swept:
        raise InputError("results are drawn against a swept value; give the folder of one sweep")
    if not view.columns:
        ends = [run.history["t"].iloc[-1] for run in runs if run.finished]
        histories.columns += ["t"] if len({f"{t:.9g}" for t in ends}) > 1 else []
    figure, axes = _figure(len(histories.columns))
    legend = histories.draw_results(axes)
    if axes[0].get_xticklabels()[0].get_rotation():
        figure.set_figheight(1.4 * figure.get_figheight())
    series.add_legend(figure, legend)
    return figures.tidied(figure)
