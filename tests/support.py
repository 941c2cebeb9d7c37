"""Cases and processes that several test files use."""

import json
import subprocess
import sys
from concurrent.futures import Executor, Future
from pathlib import Path

import numpy as np
import pytest
from hypothesis import strategies as st

import chemorep
from chemorep import Case
from chemorep.environment import local_mpi_environment
from chemorep.problem.catalogue import FIVE_SCHEMES

ROOT = Path(__file__).parent.parent
MESHES, STUDY_MESHES = ROOT / "tests/meshes/files", ROOT / "studies/meshes"
GALLERY = {path.stem: path for path in sorted((ROOT / "examples/schemes").glob("*.py"))}
ALL_SCHEMES = (*FIVE_SCHEMES, "UZeps", "UVany")
CHEMOREP = [sys.executable, "-m", "chemorep"]
STATE = ["mass", "int_v", "min_u", "max_u", "min_v", "energy", "scheme_energy"]
COEFFICIENTS = {
    "diffusivity": 0.4,
    "sensitivity": 1.7,
    "signal_diffusivity": 2.5,
    "decay_rate": 0.6,
    "production_rate": 1.3,
}


SYSTEMS = {path.stem: path for path in sorted(ROOT.glob("tests/reference/systems/*.toml"))}


class InProcess(Executor):
    """Computes a sweep's runs here: a worker would first import Firedrake and load its kernels."""

    def submit(self, function, /, *arguments, **options):
        future = Future()
        future.set_result(function(*arguments, **options))
        return future


IN_PROCESS = {"executor": InProcess(), "progress": False}


def slow_except(cases, *quick):
    """Parameters of a test, of which `make test` runs only the `quick` ones."""
    cases = list(cases)
    assert all(case in cases for case in quick)
    return [
        pytest.param(
            *case if isinstance(case, tuple) else [case],
            marks=() if case in quick else pytest.mark.slow,
        )
        for case in cases
    ]


def small_case(scheme="UV", dimension=2, **changes):
    """Four steps of smooth data without symmetry; u is smallest in the corner at the origin."""
    x, y, z = "xyz"[:dimension].ljust(3, "0")
    return Case(
        model={"p": 1.5},
        mesh={
            "box": [1.0, 0.8, 0.6][:dimension],
            "cells": [[12], [6, 5], [3, 3, 2]][dimension - 1],
        },
        initial={"u": f"0.1 + 3*{x}^2 + 2*{y} + {z}", "v": f"4 + 3*cos(3*{x} + {y} - {z})"},
        scheme={"name": scheme, "eps": 1e-2},
        time={"step": 1e-3, "end": 4e-3},
    ).vary(**changes)


def floats(low, high):
    """Without subnormals: loading one of Firedrake's kernels turns them off in the process."""
    return st.floats(low, high, allow_subnormal=False)


def write_case(path, case):
    sections = (
        f"[{name}]\n"
        + "".join(f"{key} = {json.dumps(value)}\n" for key, value in body.items() if value != {})
        for name, body in case.as_dict().items()
    )
    path.write_text("\n".join(sections))
    return path


def start(command, ranks=1, env=(), **options):
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    return subprocess.Popen(
        [*launcher, *map(str, command)],
        env=local_mpi_environment() | dict(env),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        **options,
    )


def finish(process, status=0):
    """The process's output. The time limit only turns a deadlock into a failure."""
    try:
        output = process.communicate(timeout=900)[0]
    finally:
        process.terminate()
    assert process.returncode == status, output
    return output


def assert_same_history(found, expected, tolerance, columns=STATE):
    """Each column within `tolerance` of its largest magnitude."""
    assert len(found) == len(expected)
    for column in columns:
        bound = tolerance * expected[column].abs().fillna(0).max()
        np.testing.assert_allclose(
            found[column], expected[column], rtol=0, atol=bound, err_msg=column
        )


def files_of(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


WITH_RATES = ["step", "t", "mass", "int_v", "min_u", "max_u", "min_v", "energy", "scheme_energy"]


def assert_carried_on(folder, expected):
    stored = chemorep.open_run(folder)
    assert stored.status == "finished"
    assert_same_history(stored.history, expected, 1e-12, WITH_RATES)
    assert_same_history(stored.history, expected, 1e-9, ["residual"])


SQUARE = np.array([[0, 0], [2, 0], [2, 2], [0, 2], [0.7, 1.2]])
TRIANGLES = np.array([[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]])


def stamps(store):
    """When each whole run in a sweep's store was written."""
    return {path: path.stat().st_mtime_ns for path in store.glob("[!.]*/run.json")}


def mesh_of(points, cells):
    import firedrake as fd

    return fd.Mesh(fd.mesh.plex_from_cell_list(len(points[0]), cells, points, fd.COMM_WORLD))
