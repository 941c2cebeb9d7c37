"""The commands under mpiexec."""

import pytest
from support import (
    CHEMOREP,
    ROOT,
    assert_same_history,
    finish,
    small_case,
    start,
    write_case,
)

import chemorep
from chemorep.verification import manufactured_case

pytestmark = pytest.mark.mpi


def test_the_command_from_an_empty_kernel_cache_and_back_to_one_rank(tmp_path):
    case = small_case("US0", dimension=1, fields_every=1)
    command = [
        *CHEMOREP,
        "run",
        write_case(tmp_path / "case.toml", case.vary(end=2e-3)),
        "--out",
        tmp_path / "run",
    ]
    empty = {
        name: str(tmp_path / name)
        for name in ("FIREDRAKE_CACHE_DIR", "PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR")
    }
    assert finish(start(command, 2, env=empty)).count("Reached t") == 1
    assert list((tmp_path / "PYOP2_CACHE_DIR").rglob("*.so"))
    assert_same_history(chemorep.run(case, tmp_path / "run", resume=True), chemorep.run(case), 1e-9)


def test_data_that_is_bad_on_one_rank_gives_one_message(tmp_path):
    case = write_case(tmp_path / "case.toml", small_case(u="x + y - 0.01"))
    output = finish(start([*CHEMOREP, "run", case, "--out", tmp_path / "run"], 2), status=2)
    assert output.count("is negative") == 1
    assert "Traceback" not in output


def test_a_crash_on_one_rank_ends_all(tmp_path):
    (tmp_path / "broken.py").write_text(
        "from chemorep.schemes import uv\n"
        "class Broken(uv.UV):\n"
        "    def setup(self):\n"
        "        assert self.mesh.comm.rank == 0, 'only here'\n"
    )
    command = [
        "run",
        write_case(tmp_path / "case.toml", small_case()),
        "--out",
        tmp_path / "run",
        "--scheme",
        tmp_path / "broken.py",
    ]
    assert "only here" in finish(start([*CHEMOREP, *command], 2), status=1)


def test_a_study_runs_over_ranks(tmp_path):
    output = finish(start([*CHEMOREP, "study", "energy", "--quick", "--out", tmp_path], 3))
    assert output.count("Wrote") == 1
    assert [chemorep.open_run(run).status for run in (tmp_path / "runs").iterdir()] == [
        "finished"
    ] * 7


def test_verify_hands_its_runs_to_the_ranks(tmp_path):
    """`sweep` and `regression` get their workers in the same way."""
    case = write_case(tmp_path / "case.toml", manufactured_case("smooth", 1))
    output = finish(start([*CHEMOREP, "verify", case, "--levels", "2"], ranks=2))
    assert output.count("order_u_l2") == 1


def test_check_hands_its_runs_to_the_ranks():
    output = finish(start([*CHEMOREP, "check", ROOT / "examples/my_scheme.py"], ranks=2))
    assert output.count("holds     u has order 2 in L²") == 1
