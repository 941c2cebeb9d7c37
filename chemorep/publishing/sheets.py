"""What `chemorep plot` draws: a run's summary sheet, a comparison of runs, an animation."""

import copy
import io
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
from chemorep.publishing.pictures import draw_with_bar
from chemorep.storage.atomic import write_atomically
from chemorep.storage.folder import StoredRun
from chemorep.storage.snapshot import Snapshot

MAX_FRAMES = 200


def _panels(runs: Sequence[StoredRun]) -> dict[str, str]:
    """The title of each quantity that is drawn against t."""
    panels = {"min_u": r"$\min u$", "max_u": r"$\max u$", "energy": "energy $E_e$"}
    laws = {run.case.model.energy_law for run in runs}
    if None in laws:
        panels["total_mass"] = r"mass $\int u$"
        del panels["energy"]
    if laws != {REPULSION} or any(run.case.time.order == 2 for run in runs):
        # With order 2 the residual is mostly the error of its own difference quotient.
        panels["int_v"] = r"total signal $\int v$"
    else:
        panels["residual"] = "energy residual $RE_e$"
    panels["mass"] = "relative mass drift"
    if any(run.case.time.tolerance for run in runs):
        return panels | {"k": "step $k$"}
    return panels | {"iterations": "iterations"}


def _draw_histories(axes: Sequence[Axes], runs: Sequence[StoredRun]) -> None:
    """A long run of adaptive steps gets a logarithmic axis of time."""
    columns = _panels(runs)
    times = [run.history["t"] for run in runs if len(run.history) > 1]
    logarithmic = "k" in columns and any(t.iloc[-1] > 20 * t[len(t) // 2] for t in times)
    for number, run in enumerate(runs):
        shown, mass, t = copy.copy(run), run.history["mass"], run.history["t"]
        shown.history = run.history.assign(total_mass=mass, mass=run.mass_errors, k=t.diff())
        style: dict[str, Any] = {"color": "black", "linestyle": "solid"}
        if len(runs) > 1:
            marker = figures.MARKERS[number % len(figures.MARKERS)]
            style = {"marker": marker, "markevery": (0.04 * number, 0.2)}
        label = f"{figures.plain(run.name)} ({figures.scheme_name(run.case.scheme.name)})"
        for ax, (column, title) in zip(axes, columns.items(), strict=True):
            figures.plot_history(ax, shown, column, label=label, **style)
            ax.set_title(title)
    for ax, column in zip(axes, columns, strict=True):
        if logarithmic:
            ax.set_xscale("log", nonpositive="mask")
            ax.locator_params(axis="x", numticks=4)
        else:
            ax.locator_params(axis="x", nbins=4)
        peaks = [run.history["max_u"] for run in runs]
        grows = column == "max_u" and any(u.max() > 100 * u[0] > 0 for u in peaks)
        if grows or (column == "k" and times):
            ax.set_yscale("log")


def summary_sheet(run: StoredRun) -> Figure:
    figure = Figure(figsize=(figures.WIDTH, 7.2), layout="constrained")
    top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=(2, 3))[:, 0]
    snapshot = run.snapshot()
    for ax, name in zip(top.subplots(1, 2), "uv", strict=True):
        draw_with_bar(ax, snapshot, name)
        ax.set_title(f"${name}$ at $t={snapshot.t:g}$")
    _draw_histories(list(bottom.subplots(2, 3).flat), [run])
    scheme = figures.scheme_name(run.case.scheme.name, run.case.scheme.eps)
    figure.suptitle(f"{figures.plain(run.name)}: {scheme}, $p={run.case.model.p:g}$, {run.status}")
    return figure


def comparison(runs: Sequence[StoredRun]) -> Figure:
    figure, axes = figures.panels(2, 3, height=2.2)
    _draw_histories(list(axes.flat), runs)
    figures.legend_below(figure, columns=3)
    return figure


def write_animation(run: StoredRun, path: Path) -> None:
    """A GIF of u and v, on fixed colour scales. Frames last as their times do, within limits."""
    files = run.snapshot_files()
    if len(files) < 3:
        raise InputError(f"{run.folder} has too few frames; run it with [output] fields_every = 10")
    files = [files[i] for i in np.unique(np.linspace(0, len(files) - 1, MAX_FRAMES).astype(int))]
    ranges = np.array([[(f.min(), f.max()) for f in (s.u, s.v)] for s in map(Snapshot.load, files)])
    limits = list(zip(ranges[..., 0].min(axis=0), ranges[..., 1].max(axis=0), strict=True))
    frames, times = [], []
    for snapshot in map(Snapshot.load, files):
        figure, axes = figures.panels(1, 2, height=2.7)
        for ax, name, limit in zip(axes[0], "uv", limits, strict=True):
            draw_with_bar(ax, snapshot, name, limits=limit)
            ax.set_title(f"${name}$")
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
