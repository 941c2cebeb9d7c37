"""The fields of a run as time goes on: a space–time picture, a row of snapshots, a film."""

import io
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from PIL import Image

from chemorep.errors import InputError, did_you_mean
from chemorep.progress import progress_bar
from chemorep.publishing import figures, pictures, series
from chemorep.publishing.curves import USUAL, Histories, View, columns_for, grid
from chemorep.storage.atomic import write_atomically
from chemorep.storage.folder import StoredRun
from chemorep.storage.snapshot import Snapshot

MAX_FRAMES, FILM_DPI = 200, 150
# A space–time picture needs so many stored times, and has so many pixels along each side.
FEWEST_ROWS, PIXELS = 10, 1000
SNAPSHOTS_IN_A_ROW = 4


def fields_shown(run: StoredRun, view: View) -> Sequence[str]:
    for name in set(view.fields) - set(names := run.case.field_names):
        raise InputError(f"there is no field '{name}' to draw. {did_you_mean(name, names)}")
    return view.fields or names


def _thinned(files: list[Path], most: int) -> list[Path]:
    return [files[i] for i in np.unique(np.linspace(0, len(files) - 1, most).astype(int))]


def _has_log_time(run: StoredRun, view: View, times: np.ndarray) -> bool:
    """If the history has, and the stored fields are early enough to show why."""
    if view.yscale or len(times) < 3:
        return view.yscale == "log"
    return bool(times[1] < times[-1] / 100) and Histories([run], USUAL).needs_log_time()


def evolution(run: StoredRun, view: View = USUAL) -> Figure:
    """Draw a space–time picture of each field in 1D, and otherwise a row of snapshots.

    Args:
        run: A run that has stored its fields.
        view: The fields and the times. In 1D, given times or too few stored ones give curves.
    """
    names, files, last = fields_shown(run, view), run.snapshot_files(), run.snapshot()
    steps = [int(path.stem.removeprefix("step-")) for path in files]
    times = run.history["t"].reindex(steps).dropna().to_numpy()
    is_log, is_line = _has_log_time(run, view, times), last.points.shape[1] == 1
    if is_line and len(files) >= FEWEST_ROWS and not view.times:
        snapshots = [*map(Snapshot.load, _thinned(files, PIXELS))]
        return figures.tidied(_space_time(snapshots[is_log:], names, is_log))
    if not view.times and not is_line and len(times) > SNAPSHOTS_IN_A_ROW:
        places = np.log(np.maximum(times, times[1] / 2)) if is_log else times
        chosen = [0, len(times) - 1]
        for wanted in np.linspace(places[0], places[-1], SNAPSHOTS_IN_A_ROW)[1:-1]:
            chosen.append(next(n for n in np.argsort(abs(places - wanted)) if n not in chosen))
        times = times[sorted(chosen)]
    snapshots = [run.snapshot(t=t) for t in view.times or times]
    return figures.tidied((_profiles if is_line else _rows)(snapshots, names))


def _side_by_side(count: int) -> tuple[Figure, list[Axes]]:
    columns = columns_for(count)
    size = figures.WIDTH / (2 if count == 1 else 1), 2.6 * math.ceil(count / columns)
    figure = Figure(figsize=size, layout="constrained")
    return figure, grid(figure, count, columns)


def _space_time(snapshots: list[Snapshot], names: Sequence[str], is_log: bool) -> Figure:
    """The values are interpolated to pixels, and not the colours, which would leave the map."""
    figure, axes = _side_by_side(len(names))
    times, scales = [each.t for each in snapshots], pictures.colour_scales(snapshots)
    x = np.linspace(snapshots[0].points.min(), snapshots[0].points.max(), PIXELS)
    t = (np.geomspace if is_log else np.linspace)(times[0], times[-1], PIXELS)
    for ax, name in zip(axes, names, strict=True):
        rows = np.array([np.interp(x, *pictures.profile(each, name)) for each in snapshots])
        image = ax.imshow(
            np.column_stack([np.interp(t, times, column) for column in rows.T]),
            pictures.colours_of(snapshots[0], name),
            scales[name],
            aspect="auto",
            origin="lower",
            extent=(0, 1, 0, 1),
            transform=ax.transAxes,
        )
        ax.set(xlim=x[[0, -1]], ylim=t[[0, -1]], yscale="log" if is_log else "linear")
        ax.set(xlabel="$x$", ylabel="$t$", title=f"${figures.symbol(name)}$")
        ax.grid(False)
        pictures.add_bar(ax, image)
        if is_log:
            figures.log_ticks(ax.yaxis)
    return figure


def _profiles(snapshots: list[Snapshot], names: Sequence[str]) -> Figure:
    figure, axes = _side_by_side(len(names))
    styles, legend = series.by_values({"t": [float(f"{each.t:.6g}") for each in snapshots]})
    scales = pictures.colour_scales(snapshots)
    for ax, name in zip(axes, names, strict=True):
        for snapshot, style in zip(snapshots, styles, strict=True):
            pictures.draw_field(ax, snapshot, name, scale=scales[name])
            ax.lines[-1].set(**style)
        ax.set_ylabel(f"${figures.symbol(name)}$")
    series.add_legend(figure, legend)
    return figure


def _is_washed_out(snapshot: Snapshot, name: str, scale: Normalize) -> bool:
    return bool(np.ptp(scale(snapshot.fields[name])) < 0.15)


def _rows(snapshots: list[Snapshot], names: Sequence[str]) -> Figure:
    """A row shares its colours, unless those would hide the last picture. Flat ones are stacked."""
    scales, count = pictures.colour_scales(snapshots), len(snapshots)
    own = {name: _is_washed_out(snapshots[-1], name, scales[name]) for name in names}
    is_flat = (shape := pictures.shape_of(snapshots[0])) < 0.5
    rows, columns = (count, len(names)) if is_flat else (len(names), count)
    margins = 0.6 + 0.1 * columns + 0.55 * (columns if is_flat or any(own.values()) else 1)
    width = min((figures.WIDTH - margins) / columns, 2.6 / shape, 2.6)
    # Too many pictures for a page make the figure wider, and not their labels overlap.
    width = max(width, 0.95, 0.45 / shape)
    size = width * columns + margins, rows * (width * shape + 0.35) + 0.45
    figure = Figure(figsize=size, layout="constrained")
    table = figure.subplots(rows, columns, squeeze=False)
    for axes, name in zip(table.T if is_flat else table, names, strict=True):
        for ax, snapshot in zip(axes, snapshots, strict=True):
            image = pictures.draw_field(
                ax, snapshot, name, scale=None if own[name] else scales[name]
            )
            pictures.fit(ax, snapshot)
            if own[name] or ax is axes[-1]:
                pictures.add_bar(ax, image)
            ax.set_title(pictures.title_of(snapshot, name))
            ax.label_outer()
    return figure


def field_panels(snapshot: Snapshot, count: int) -> tuple[int, float]:
    """The number of columns for so many fields across a page, and the height that they need."""
    columns = max(columns_for(count), 2)
    is_line = snapshot.points.shape[1] == 1
    height = min((figures.WIDTH / columns - 1.15) * pictures.shape_of(snapshot), 2.6)
    return min(columns, count), math.ceil(count / columns) * ((1.5 if is_line else height) + 0.7)


def _palette(maps: Sequence[str]) -> Image.Image:
    """One for all frames, or their colours would flicker: greys for the text, and the maps."""
    greys = np.repeat(np.linspace(0, 255, 16), 3)
    shades = [colormaps[name](np.linspace(0, 1, 240 // len(maps)), bytes=True) for name in maps]
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.append(greys, np.array(shades)[..., :3]).astype(np.uint8).tobytes())
    return palette


def write_animation(run: StoredRun, path: Path, view: View = USUAL) -> None:
    """A GIF of the fields, on fixed colour scales. Frames last as their times do, within limits."""
    names, files = fields_shown(run, view), _thinned(run.snapshot_files() or [path], MAX_FRAMES)
    if len(files) < 3:
        raise InputError(f"{run.folder} has too few frames; run it with [output] fields_every = 10")
    scales, first = pictures.colour_scales(map(Snapshot.load, files)), Snapshot.load(files[0])
    columns, height = field_panels(first, len(names))
    size = figures.WIDTH / (2 if len(names) == 1 else 1), height + 0.3
    figure = Figure(figsize=size, dpi=FILM_DPI, layout="constrained")
    canvas, axes = FigureCanvasAgg(figure), grid(figure, len(names), columns)
    for ax, name in zip(axes, names, strict=True):
        pictures.draw_with_bar(ax, first, name, scale=scales[name])
        pictures.fit(ax, first)
        ax.set_title(f"${figures.symbol(name)}$")
    clock = figure.suptitle("$t = 10^0$", x=0.44, ha="left")
    figures.tidied(figure).draw_without_rendering()
    figure.set_layout_engine("none")  # so that nothing moves but the fields
    palette = _palette([*dict.fromkeys(pictures.colours_of(first, name) for name in names)])
    frames, times = [], []
    for snapshot in map(Snapshot.load, progress_bar(files, unit="frame")):
        for ax, name in zip(axes, names, strict=True):
            [*ax.collections, *ax.lines][0].remove()
            pictures.draw_field(ax, snapshot, name, scale=scales[name])
            pictures.fit(ax, snapshot)
        clock.set_text(f"$t = {figures.number(snapshot.t)}$")
        canvas.draw()
        frame = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        frames.append(frame.quantize(palette=palette, dither=Image.Dither.NONE))
        times.append(snapshot.t)
    gaps = np.diff(times, append=2 * times[-1] - times[-2])
    durations = np.clip(100 * gaps / gaps.mean(), 20, 1000).round().tolist()
    content = io.BytesIO()
    frames[0].save(
        content, "gif", save_all=True, append_images=frames[1:], duration=durations, loop=0
    )
    write_atomically(path, content.getvalue())
