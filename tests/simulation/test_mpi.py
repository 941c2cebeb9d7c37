"""Several ranks against one."""

import sys

import numpy as np
import pytest
from mpi_histories import CASES, OF_SYSTEMS
from support import (
    ALL_SCHEMES,
    ROOT,
    STATE,
    assert_same_history,
    finish,
    start,
)

import chemorep

pytestmark = pytest.mark.mpi
PYTHON = [sys.executable, "-m", "mpi4py"]
SCRIPT = ROOT / "tests/simulation/mpi_histories.py"


QUICK = [f"{scheme}-auto" for scheme in ALL_SCHEMES]
QUICK += ["US0-newton", "UVpos-newton", "UV-tiny", "US0-resume", "UVany-landing-resume"]
QUICK += ["taxis-growth"]


def computed_on(ranks, names, folder):
    """In one launch. On two ranks, the cases called *-resume carry on what one rank began."""
    for name in names:
        if name.endswith("resume") and ranks == 2:
            chemorep.run(CASES[name].vary(end=2e-3), folder / name)
    finish(start([*PYTHON, SCRIPT, folder, *names], ranks, env={"PYTHONPATH": str(ROOT / "tests")}))
    return folder


@pytest.fixture(scope="module")
def on_two_ranks(tmp_path_factory):
    return computed_on(2, QUICK, tmp_path_factory.mktemp("quick"))


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    return {n: computed_on(n, CASES, tmp_path_factory.mktemp(f"ranks{n}")) for n in (2, 3)}


def assert_as_on_one_rank(name, folders):
    expected = chemorep.run(CASES[name])
    # On a large mesh the linear systems of adaptive steps are solved to two digits.
    within, of_residual = (1e-6, 1e-2) if name == "large-resume" else (1e-9, 1e-9)
    for ranks, folder in folders.items():
        stored = chemorep.open_run(folder / name)
        assert stored.record["ranks"] == ranks
        # Far into a region of zeros u is below the round-off of the rest; only its sign counts.
        columns = [column for column in ("t", *STATE) if (name, column) != ("UVpos-zeros", "min_u")]
        assert_same_history(stored.history, expected, within, columns)
        assert_same_history(stored.history, expected, 1e-9, ["mass"])
        # RE_e divides the round-off of the energy by k. At rest it is the solver's error squared.
        noise = 1e-13 * abs(expected["energy"].fillna(0)[0]) / CASES[name].time.step + 1e-20
        np.testing.assert_allclose(
            stored.history["residual"], expected["residual"], of_residual, noise
        )
        assert stored.snapshot().u.max() == stored.history["max_u"].iloc[-1]
        assert stored.history["min_u"].min() >= 0 or not name.startswith("UVpos")


@pytest.mark.parametrize("name", QUICK)
def test_one_and_two_ranks_agree(on_two_ranks, name):
    assert_as_on_one_rank(name, {2: on_two_ranks})


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_one_two_and_three_ranks_agree(folders, name):
    assert_as_on_one_rank(name, folders)


@pytest.mark.slow
def test_snapshots_and_probes_do_not_depend_on_the_ranks(folders, tmp_path):
    name = "upwind_dg-resume"
    expected = chemorep.run(CASES[name], tmp_path)
    for folder in folders.values():
        stored = chemorep.open_run(folder / name)
        assert_same_history(stored.history, expected, 1e-9, ["u_probe1", "v_probe1"])
        for found, wanted in zip(
            stored.snapshot(), chemorep.open_run(tmp_path).snapshot(), strict=True
        ):
            np.testing.assert_allclose(found, wanted, rtol=1e-9)


@pytest.mark.slow
def test_systems_on_two_ranks(tmp_path):
    computed_on(2, OF_SYSTEMS, tmp_path)
    for name, case in OF_SYSTEMS.items():
        expected = chemorep.run(case).drop(columns="iterations")
        found = chemorep.open_run(tmp_path / name).history
        # ∫r is zero where that pins it.
        assert_same_history(found, expected, 1e-8, expected.columns.drop("int_r", errors="ignore"))
