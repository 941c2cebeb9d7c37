"""The part that times whole processes, of chemorep and of py-pde."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import chemorep
from benchmarks.part import ROUNDS, Part
from benchmarks.spectral import Spots
from chemorep.harness import Finding
from studies.patterns import spots

HERE = Path(__file__).parent


def _process(command: list[Any]) -> dict[str, Any]:
    """What a script stores in the file that is its last argument, and its `whole` seconds."""
    with tempfile.TemporaryDirectory() as folder:
        out, started = Path(folder, "out.npz"), time.perf_counter()
        subprocess.run([*map(str, command), str(out)], check=True)
        whole = time.perf_counter() - started
        return {name: array[()] for name, array in np.load(out).items()} | {"whole": whole}


def _ours(case: chemorep.Case) -> dict[str, Any]:
    with tempfile.NamedTemporaryFile("w") as file:
        print(json.dumps(case.as_dict()), file=file, flush=True)
        return _process([sys.executable, HERE / "timed_run.py", file.name])


def _median_round(rounds: list[list[dict[str, Any]]], key: str) -> list[dict[str, Any]]:
    """The pair with the median ratio, since a machine's speed can drift from round to round."""
    return sorted(rounds, key=lambda pair: pair[0][key] / pair[1][key])[len(rounds) // 2]


def _python_with_py_pde() -> Path:
    home = HERE.parent / "build/py-pde"
    subprocess.run([sys.executable, "-m", "venv", home], check=True)
    install = ["-m", "pip", "install", "--quiet", "-r", str(HERE / "py-pde-pins.txt")]
    subprocess.run([home / "bin/python", *install], check=True)
    return home / "bin/python"


def py_pde() -> Part:
    """The part "spots" of the study `patterns`, to t = 10, on one core. py-pde 0.59 takes finite
    differences on 128² cells, and explicit Euler steps at 98 % of their limit of stability.
    chemorep takes `SG` at the tolerance 1e-2 with the default solver, on the coarsest mesh of
    64², 80², 96², … squares on which its error is no larger. The error is the relative root mean
    square of u at each code's own points, against a Galerkin method with 48² cosines. "stepping"
    is in seconds, without set-up or compiling. "whole" is the process: py-pde compiles in each,
    while chemorep finds its kernels in its cache. The codes take turns, and of three rounds the
    one with the median ratio is shown."""
    exact, command = Spots(48), [_python_with_py_pde(), HERE / "py_pde_spots.py", 128]
    theirs = _process(command)
    for cells in range(64, 257, 16):
        ours = _ours(spots(cells).vary(scheme="SG"))
        if exact.error(ours["points"], ours["u"]) <= exact.error(theirs["points"], theirs["u"]):
            break
    rounds = [[_process(command), _ours(spots(cells).vary(scheme="SG"))] for _ in range(ROUNDS)]
    theirs, ours = _median_round(rounds, "seconds")
    table = pd.DataFrame(
        {
            "code": code,
            "cells": f"{count}²",
            "steps": run["steps"],
            "error": float(f"{exact.error(run['points'], run['u']):.2g}"),
            "stepping": round(run["seconds"], 2),
            "whole": round(run["whole"], 1),
        }
        for code, count, run in (("py-pde", 128, theirs), ("chemorep", cells, ours))
    )
    ratios = table[["error", "stepping"]][:1] / table[["error", "stepping"]].iloc[1]
    return table, {
        "the error is no larger than py-pde's": Finding.at_least(ratios["error"], 1, "ratio"),
        "stepping is at least 10 times as fast": Finding.at_least(ratios["stepping"], 10, "ratio"),
    }
