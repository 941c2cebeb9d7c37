"""The parts that time whole processes, of this release and of another program."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import chemorep
from benchmarks.measure import tiled_case
from benchmarks.part import ROUNDS, Part
from benchmarks.spectral import Spots
from chemorep.environment import PACKAGE
from chemorep.harness import Finding
from studies.patterns import spots

HERE = Path(__file__).parent
EARLIER_VERSION, EARLIER_COMMIT = "0.2.0", "d9c70cb"


def _process(command: list[Any], **variables: str) -> dict[str, Any]:
    """What a script stores in the file that is its last argument, and its `whole` seconds."""
    with tempfile.TemporaryDirectory() as folder:
        out, started = Path(folder, "out.npz"), time.perf_counter()
        subprocess.run([*map(str, command), str(out)], check=True, env=os.environ | variables)
        whole = time.perf_counter() - started
        return {name: array[()] for name, array in np.load(out).items()} | {"whole": whole}


def _ours(case: chemorep.Case, root: Path = PACKAGE.parent) -> dict[str, Any]:
    with tempfile.NamedTemporaryFile("w") as file:
        print(json.dumps(case.as_dict()), file=file, flush=True)
        return _process([sys.executable, HERE / "timed_run.py", file.name], PYTHONPATH=str(root))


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
    chemorep takes `UVany` at the tolerance 1e-2 with the default solver, on the coarsest mesh of
    64², 80², 96², … squares on which its error is no larger. The error is the relative root mean
    square of u at each code's own points, against a Galerkin method with 48² cosines. "stepping"
    is in seconds, without set-up or compiling. "whole" is the process: py-pde compiles in each,
    while chemorep finds its kernels in its cache. The codes take turns, and of three rounds the
    one with the median ratio is shown."""
    exact, command = Spots(48), [_python_with_py_pde(), HERE / "py_pde_spots.py", 128]
    theirs = _process(command)
    for cells in range(64, 257, 16):
        ours = _ours(spots(cells))
        if exact.error(ours["points"], ours["u"]) <= exact.error(theirs["points"], theirs["u"]):
            break
    rounds = [[_process(command), _ours(spots(cells))] for _ in range(ROUNDS)]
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


def release() -> Part:
    """Seconds of this release and of 0.2.0, in processes that take turns, with compiled kernels:
    of three rounds, the one with the median ratio. "default run" is the case of `chemorep new` on
    172×86 squares, which have 15,051 vertices: its steps with their history, and its whole
    process, which stores no fields. "set-up" is that of `UV` for the pattern of the part `size`,
    on a million triangles. The difference is the largest of the final u, relative to max u."""
    default = chemorep.load_case(PACKAGE / "cli/template.toml").vary(cells=[172, 86])
    large = tiled_case("UV", 2, 708, 0.016)
    large = large.vary(end=large.time.step)
    rows = []
    with tempfile.TemporaryDirectory() as earlier:
        files = subprocess.check_output(["git", "archive", EARLIER_COMMIT, "chemorep"])
        subprocess.run(["tar", "-x", "-C", earlier], input=files, check=True)
        for case, warm, parts in (
            (default, default, {"default run": "seconds", "its process": "whole"}),
            (large, large.vary(cells=[230, 230], box=[230 / 16] * 2), {"set-up": "set_up"}),
        ):
            cases = [warm] + [case] * ROUNDS
            _, *rounds = ([_ours(each, Path(earlier)), _ours(each)] for each in cases)
            old, new = rounds[0]
            assert old["version"] == EARLIER_VERSION != new["version"]
            difference = float(f"{abs(new['u'] - old['u']).max() / old['u'].max():.1g}")
            for what, key in parts.items():
                seconds = np.array([run[key] for run in _median_round(rounds, key)])
                rows.append(
                    (what, *seconds.round(2), round(seconds[0] / seconds[1], 2), difference)
                )
    table = pd.DataFrame(rows, columns=["what", EARLIER_VERSION, "now", "speedup", "difference"])
    return table, {
        "the default run is at least 5 times as fast": Finding.at_least(
            table["speedup"][:1], 5, "ratio"
        ),
        "the set-up takes at most 0.6 of the time": Finding.at_most(
            1 / table["speedup"][2:], 0.6, "ratio"
        ),
        "the results agree to 1e-4": Finding.at_most(table["difference"], 1e-4),
    }
