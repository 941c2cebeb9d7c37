"""The parts on how long a user waits: for a small case, and for the tests."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.part import Part
from chemorep.environment import local_mpi_environment
from chemorep.harness import Finding

ROUNDS = 5
CACHES = ("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "XDG_CACHE_HOME")
COMMAND = [sys.executable, "-m", "chemorep"]


def _seconds(*command: Any, **variables: Any) -> float:
    environment, started = dict(os.environ) | variables, time.perf_counter()
    subprocess.run([*map(str, command)], check=True, capture_output=True, env=environment)
    return time.perf_counter() - started


def _round(folder: Path) -> dict[str, float]:
    case, cache = folder / "case.toml", folder / "cache"
    _seconds(*COMMAND, "new", case)
    variables = {name: str(cache / name) for name in CACHES}
    runs = {
        "an empty cache": [],
        "a warm cache": [],
        "other coefficients": ["sensitivity=-2", "decay_rate=3"],
        "other numbers in the data": ["u=2 + 3*exp(-10*((x - 0.6)^2 + (y - 0.4)^2))"],
        "another formula for the data": ["u=2 + sin(x*y)"],
        "a first reaction": ["reaction=u*(1 - u)"],
        "another reaction": ["reaction=u*(1 - u)*(u - 0.2)"],
    }
    found = {"import firedrake": _seconds(sys.executable, "-c", "import firedrake")}
    for number, (name, changes) in enumerate(runs.items()):
        flags = [f"--set={change}" for change in changes]
        command = [*COMMAND, "run", case, "--out", folder / str(number), *flags]
        found[name] = _seconds(*command, **variables)
    return found


def start_up() -> Part:
    """Seconds for the whole process of `chemorep run` on the case that `chemorep new` writes, and
    their ratio to those of `python -c "import firedrake"`. The rows run in this order, and share
    one cache of kernels, which starts empty. Each figure is the median of five such rounds."""
    found = []
    for _ in range(ROUNDS):
        with tempfile.TemporaryDirectory() as folder:
            found.append(_round(Path(folder)))
    rounds = pd.DataFrame(found)
    ratios = rounds.div(rounds["import firedrake"], axis=0).median().round(2)
    table = pd.DataFrame({"seconds": rounds.median().round(1), "ratio": ratios})
    return table.reset_index(names="process"), {
        f"with {cache}, at most {limit} times the import": Finding.at_most(
            ratios[[cache]], limit, "ratio"
        )
        for cache, limit in (("a warm cache", 1.4), ("an empty cache", 3))
    }


def tests() -> Part:
    """Seconds for `make test` and for the whole study `positivity`, one after the other, on all
    cores and with the kernels that the cache has from earlier use."""
    with tempfile.TemporaryDirectory() as folder:
        study = _seconds(*COMMAND, "study", "positivity", "--out", folder)
    quick = _seconds("make", "test", **local_mpi_environment())
    table = pd.DataFrame([(quick, study, quick / study)], columns=["tests", "study", "ratio"])
    return table.round({"tests": 0, "study": 0, "ratio": 2}), {
        "the tests take at most 1.5 times as long": Finding.at_most(table["ratio"], 1.5, "ratio")
    }
