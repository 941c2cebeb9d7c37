"""Draw the pictures of the tutorials and figures.md, or of the named page, by its commands."""

import contextlib
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

from PIL import Image

from chemorep.cli.main import main

HERE = Path(__file__).resolve().parent
PICTURES = {
    "space-time.png": "runs/stripes/fields.png",
    "snapshots.png": "runs/heaps/fields.png",
    "sweep-results.png": "runs/onset/results.png",
    "sweep-histories.png": "runs/onset/histories.png",
    "first.png": "runs/first/summary.png",
    "comparison.png": "runs/comparison.png",
    "convergence.png": "runs/accuracy/convergence.png",
    "study.png": "runs/energy/residual.png",
    "dispersion.png": "runs/uniform/dispersion.png",
    "modes.png": "runs/peak/state.png",
    "diagram.png": "runs/diagram/diagram.png",
    "dish.png": "runs/dish/summary.png",
}
WIDTH = 900


def run_commands(name: str) -> None:
    page = (HERE.parent / f"{name}.md").read_text(encoding="utf-8")
    for command in re.findall(
        r"^ *chemorep ((?:new|run|sweep|steady|plot|converge|study) .*)", page, re.MULTILINE
    ):
        if main(shlex.split(command)):
            raise SystemExit(f"failed: chemorep {command}")


def shrink(source: str, target: Path) -> None:
    picture = Image.open(source).convert("RGB")
    picture.thumbnail((WIDTH, 10 * WIDTH), Image.Resampling.LANCZOS)
    picture.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=2).save(target, optimize=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        shutil.copytree(HERE.parents[1] / "examples", "examples")
        for page in sys.argv[1:] or ("tutorial", "pattern-tutorial", "figures"):
            run_commands(page)
        for name, source in PICTURES.items():
            if Path(source).exists():
                shrink(source, HERE / name)
        for film in Path().glob("runs/disc/animation.gif"):
            shutil.copy(film, HERE)
