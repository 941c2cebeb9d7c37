"""What `chemorep plot` draws: a run's summary sheet, a comparison of runs, an animation."""

import copy
import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from chemorep.errors import InputError
from chemorep.model.coefficients import REPULSION
from chemorep.publishing import figures
from chemorep.publishing.pictures import draw_mesh, draw_with_bar
from chemorep.storage.atomic import write_atomically
from chemorep.storage.folder import StoredRun
from chemorep.storage.snapshot import Snapshot

MAX_FRAMES = 200
_CAUTIONS = "with warnings"


def _panels(runs: Sequence[StoredRun]) -> dict[str, str]:
    """The title of each quantity that is drawn against t."""
    panels = _of_systems(runs) if any(run.case.fields for run in runs) else _of_the_model(runs)
    panels["drift"] = "relative mass drift"
    if any(run.case.time.tolerance for run in runs):
        return panels | {"k": "step $k$"}
    return panels | {"iterations": "iterations"}


def _of_systems(runs: Sequence[StoredRun]) -> dict[str, str]:
    kinds = {"min": r"\min", "max": r"\max", "int": r"\int"}
    panels = {
        f"{kind}_{name}": f"${sign}\\,{figures.symbol(name)}$"
        for name in runs[0].case.field_names
        for kind, sign in kinds.items()
    }
    shared = {c: title for c, title in panels.items() if all(c in run.history for run in runs)}
    if not shared:
        raise InputError("these runs have no field in common, so there is nothing to compare")
    return shared


def _of_the_model(runs: Sequence[StoredRun]) -> dict[str, str]:
    panels = {"min_u": r"$\min u$", "max_u": r"$\max u$", "energy": "energy $E_e$"}
    laws = {run.case.energy_law for run in runs}
    if None in laws:
        panels["mass"] = r"mass $\int u$"
        del panels["energy"]
    if laws != {REPULSION} or any(run.case.time.order == 2 for run in runs):
        # With order 2 the residual is mostly the error of its own difference quotient.
        panels["int_v"] = r"total signal $\int v$"
    else:
        panels["residual"] = "energy residual $RE_e$"
    return panels


def _draw_histories(axes: Sequence[Axes], runs: Sequence[StoredRun]) -> None:
    """A long run of adaptive steps gets a logarithmic axis of time."""
    columns = _panels(runs)
    times = [run.history["t"] for run in runs if len(run.history) > 1]
    logarithmic = "k" in columns and any(t.iloc[-1] > 20 * t[len(t) // 2] for t in times)
    for number, run in enumerate(runs):
        shown = copy.copy(run)
        shown.history = run.history.assign(drift=run.mass_errors, k=run.history["t"].diff())
        style: dict[str, Any] = {"color": "black", "linestyle": "solid"}
        if len(runs) > 1:
            marker = figures.MARKERS[number % len(figures.MARKERS)]
            style = {"marker": marker, "markevery": (0.04 * number, 0.2)}
        label = f"{figures.plain(run.name)} ({figures.scheme_name(run.case.scheme.name)})"
        label += f", {_CAUTIONS}" if run.cautions else ""
        for ax, (column, title) in zip(axes, columns.items(), strict=True):
            figures.plot_history(ax, shown, column, label=label, **style)
            ax.set_title(title)
    for ax, column in zip(axes, columns, strict=True):
        if logarithmic:
            ax.set_xscale("log", nonpositive="mask")
            ax.locator_params(axis="x", numticks=4)
        else:
            ax.locator_params(axis="x", nbins=4)
        peaks = [run.history[column] for run in runs if column.startswith("max_")]
        if any(w.max() > 100 * w[0] > 0 for w in peaks) or (column == "k" and times):
            ax.set_yscale("log")


def _grid(figure: Any, count: int, columns: int) -> list[Axes]:
    rows = math.ceil(count / columns)
    return [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def _columns_for(fields: int) -> int:
    return 3 if fields == 3 or fields > 4 else 2


def summary_sheet(run: StoredRun, with_mesh: bool = False) -> Figure:
    snapshot, count = run.snapshot(), len(_panels([run]))
    columns = _columns_for(fields := len(snapshot.fields))
    heights = (
        5.76 / columns * math.ceil(fields / columns),
        (1.7 if run.case.fields else 2.16) * math.ceil(count / 3),
    )
    figure = Figure(figsize=(figures.WIDTH, sum(heights)), layout="constrained")
    top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=heights)[:, 0]
    for ax, name in zip(_grid(top, fields, min(fields, columns)), snapshot.fields, strict=True):
        draw_with_bar(ax, snapshot, name)
        ax.set_title(f"${figures.symbol(name)}$ at $t={snapshot.t:g}$")
    if with_mesh:
        draw_mesh(ax, snapshot)
    _draw_histories(_grid(bottom, count, 3), [run])
    scheme = figures.scheme_name(run.case.scheme.name, run.case.scheme.eps)
    exponent = "" if run.case.fields else f", $p={run.case.model.p:g}$"
    figure.suptitle(
        f"{figures.plain(run.name)}: {scheme}{exponent}, {run.status}"
        + (f", {_CAUTIONS}" if run.cautions else "")
    )
    return figure


def comparison(runs: Sequence[StoredRun]) -> Figure:
    count = len(_panels(runs))
    figure = Figure(figsize=(figures.WIDTH, 2.2 * math.ceil(count / 3) + 0.5), layout="constrained")
    _draw_histories(_grid(figure, count, 3), runs)
    figures.legend_below(figure, columns=3)
    return figure


def write_animation(run: StoredRun, path: Path) -> None:
    """A GIF of the fields, on fixed colour scales. Frames last as their times do, within limits."""
    files = run.snapshot_files()
    if len(files) < 3:
        raise InputError(f"{run.folder} has too few frames; run it with [output] fields_every = 10")
    files = [files[i] for i in np.unique(np.linspace(0, len(files) - 1, MAX_FRAMES).astype(int))]
    ranges = np.array(
        [[(f.min(), f.max()) for f in s.fields.values()] for s in map(Snapshot.load, files)]
    )
    limits = list(zip(ranges[..., 0].min(axis=0), ranges[..., 1].max(axis=0), strict=True))
    frames, times = [], []
    for snapshot in map(Snapshot.load, files):
        columns = _columns_for(count := len(limits))
        height = 5.4 / columns * math.ceil(count / columns) + 0.5
        figure = Figure(figsize=(figures.WIDTH, height), layout="constrained")
        for ax, name, limit in zip(
            _grid(figure, count, columns), snapshot.fields, limits, strict=True
        ):
            draw_with_bar(ax, snapshot, name, limits=limit)
            ax.set_title(f"${figures.symbol(name)}$")
        figure.suptitle(f"{figures.plain(run.name)}, $t={snapshot.t:g}$")
        times.append(snapshot.t)
        frame = io.BytesIO()
        figure.savefig(frame, format="png", dpi=100)
        frames.append(Image.open(frame).convert("RGB").quantize())
    gaps = np.diff(times, append=2 * times[-1] - times[-2])
    durations = np.clip(100 * gaps / gaps.mean(), 20, 1000).round().tolist()
    content = io.BytesIO()
    frames[0].save(
        content, "gif", save_all=True, append_images=frames[1:], duration=durations, loop=0
    )
    write_atomically(path, content.getvalue())
