"""Draws the tutorial's pictures, by running its commands: python docs/pictures/draw_tutorial.py"""

import contextlib
import re
import shlex
import shutil
import tempfile
from pathlib import Path

from PIL import Image

from chemorep.cli.main import main

HERE = Path(__file__).resolve().parent
PICTURES = {
    "first.png": "runs/first/summary.png",
    "comparison.png": "runs/comparison.png",
    "convergence.png": "runs/accuracy/convergence.png",
    "study.png": "runs/energy/residual.png",
    "dish.png": "runs/dish/summary.png",
}
WIDTH = 900


def run_commands() -> None:
    page = (HERE.parent / "tutorial.md").read_text(encoding="utf-8")
    for command in re.findall(
        r"^chemorep ((?:new|run|plot|converge|study) .*)", page, re.MULTILINE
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
        run_commands()
        for name, source in PICTURES.items():
            shrink(source, HERE / name)
        shutil.copy("runs/disc/animation.gif", HERE)
