"""Solve a case with UVany, and draw the picture at the top of README.md."""

import tempfile
from pathlib import Path

from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

import chemorep
from chemorep.publishing import figures, pictures
from chemorep.storage.folder import StoredRun

TIMES = (0.0, 0.001, 0.006, 0.06)
# Where each drop of the chemical lies, and how high it is.
DROPS = ((-0.45, 0.3, 40), (0.3, 0.5, 30), (0.5, -0.2, 40), (-0.2, -0.5, 25))
ROWS = {"u": "cells $u$", "v": "chemical $v$"}

CASE = chemorep.Case(
    model={"p": 1.5},
    mesh={"file": Path(__file__).parents[2] / "examples/disc.msh", "refine": 1},
    initial={
        "u": 1,
        "v": " + ".join(f"{a}*exp(-14*((x - ({x}))^2 + (y - ({y}))^2))" for x, y, a in DROPS),
    },
    scheme={"name": "UVany"},
    time={"step": 1e-5, "end": TIMES[-1], "tolerance": 1e-2},
    output={"fields_at": TIMES[1:-1], "residuals": False},
)


def draw(run: StoredRun) -> Figure:
    figure = Figure((7.5, 3.55), layout="constrained")
    snapshots = [run.snapshot(t=t) for t in TIMES]
    for row, (name, label) in zip(figure.subplots(2, len(TIMES)), ROWS.items(), strict=True):
        limits = 0.0, max(getattr(snapshot, name).max() for snapshot in snapshots)
        for axes, snapshot in zip(row, snapshots, strict=True):
            image = pictures.draw_field(axes, snapshot, name, limits)
            axes.set(xlabel="", ylabel="", xticks=[], yticks=[], frame_on=False)
            if name == "u":
                image.set_norm(PowerNorm(0.6, *limits))  # spreads the colours of low densities
                axes.set_title(f"$t = {snapshot.t:g}$", size=12)
        row[0].set_ylabel(label, size=12)
        figure.colorbar(image, ax=row, shrink=0.85, aspect=14, pad=0.02)
    return figure


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, figures.journal_style():
        chemorep.run(CASE, out=folder)
        figures.save(draw(chemorep.open_run(folder)), Path(__file__).with_name("front-page.png"))
