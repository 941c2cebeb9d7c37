"""Run the cases of examples/systems that systems.md shows, or the named ones, and draw them."""

import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure

import chemorep
from chemorep.publishing import figures, pictures
from chemorep.storage.folder import StoredRun

HERE = Path(__file__).parent
SHOWN = ("invasion", "angiogenesis", "river", "ions", "oxygen", "nonlocal", "crime")


def curves(run: StoredRun) -> Figure:
    """A panel for each of the last three times."""
    figure, (axes,) = figures.panels(1, 3, height=2.0, sharey=True)
    for number, ax in enumerate(axes, start=-3):
        snapshot = run.snapshot(number)
        order = snapshot.points[:, 0].argsort()
        styles = ("solid", "dashed", "dotted")
        for (name, field), style in zip(snapshot.fields.items(), styles, strict=False):
            x = snapshot.points[order, 0]
            ax.plot(x, field[order], color="black", linestyle=style, label=name)
        ax.set(xlabel="$x$", title=f"$t = {snapshot.t:g}$")
    figure.legend(handles=axes[0].lines, loc="outside right center", handlelength=2)
    return figure


def maps(run: StoredRun) -> Figure:
    """A panel for each of the first three fields, at the end."""
    figure, (axes,) = figures.panels(1, 3, height=2.0, sharey=True)
    snapshot = run.snapshot()
    for ax, name in zip(axes, snapshot.fields, strict=False):
        pictures.draw_with_bar(ax, snapshot, name)
        ax.set(title=f"{name} at $t = {snapshot.t:g}$", xlabel="", ylabel="")
    return figure


def draw(run: StoredRun) -> Figure:
    return curves(run) if run.snapshot().points.shape[1] == 1 else maps(run)


if __name__ == "__main__":
    for name in sys.argv[1:] or SHOWN:
        with tempfile.TemporaryDirectory() as folder, figures.journal_style():
            case = chemorep.load_case(HERE.parents[1] / f"examples/systems/{name}.toml")
            chemorep.run(case, out=folder)
            figures.save(draw(chemorep.open_run(folder)), HERE / f"{name}.png")
