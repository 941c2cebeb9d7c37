"""Run the cases of examples/models, or the named ones, and draw the pictures of examples.md."""

import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure

import chemorep
from chemorep.publishing import figures, pictures
from chemorep.storage.folder import StoredRun

HERE = Path(__file__).parent


def draw(run: StoredRun) -> Figure:
    figure, (axes,) = figures.panels(1, 3, height=2.0, sharey=True)
    for number, ax in enumerate(axes):
        snapshot = run.snapshot(number)
        if snapshot.points.shape[1] == 1:
            order = snapshot.points[:, 0].argsort()
            for name, style in (("u", "solid"), ("v", "dashed")):
                x, field = snapshot.points[order, 0], getattr(snapshot, name)[order]
                ax.plot(x, field, color="black", linestyle=style, label=f"${name}$")
            ax.set(xlabel="$x$", title=f"$t = {snapshot.t:g}$")
            axes[0].legend()
        else:
            pictures.draw_with_bar(ax, snapshot, "u")
            ax.set(title=f"$u$ at $t = {snapshot.t:g}$", xlabel="", ylabel="")
    return figure


if __name__ == "__main__":
    for path in sorted((HERE.parents[1] / "examples/models").glob("*.toml")):
        if path.stem in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as folder, figures.journal_style():
                chemorep.run(chemorep.load_case(path), out=folder)
                figures.save(draw(chemorep.open_run(folder)), HERE / f"{path.stem}.png")
