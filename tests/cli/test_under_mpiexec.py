"""The commands under mpiexec."""

import json
import sys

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


@pytest.mark.slow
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


IN_TURN = """
import json, sys
from chemorep.cli.main import main
*commands, last = json.loads(sys.argv.pop())
assert [main(command) for command in commands] == [0] * len(commands)
sys.exit(main(last))
"""


def test_run_verify_and_data_that_is_bad_on_one_rank_each_say_it_once(tmp_path):
    """In one launch. `sweep` and `regression` get their workers as `verify` does."""
    good, exact, bad = (
        str(write_case(tmp_path / f"{number}.toml", case))
        for number, case in enumerate(
            (small_case(), manufactured_case(), small_case(u="x + y - 0.01"))
        )
    )
    commands = [
        ["run", good, "--out", str(tmp_path / "good")],
        ["verify", exact, "--levels", "2"],
        ["run", bad, "--out", str(tmp_path / "bad")],
    ]
    output = finish(start([sys.executable, "-c", IN_TURN, json.dumps(commands)], 2), status=2)
    assert [output.count(text) for text in ("Reached t", "order_u_l2", "is negative")] == [1, 1, 1]
    assert "Traceback" not in output


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_study_runs_over_ranks(tmp_path):
    output = finish(start([*CHEMOREP, "study", "energy", "--quick", "--out", tmp_path], 3))
    assert output.count("Wrote") == 1
    assert [chemorep.open_run(run).status for run in (tmp_path / "runs").iterdir()] == [
        "finished"
    ] * 7


@pytest.mark.slow
def test_check_hands_its_runs_to_the_ranks():
    output = finish(start([*CHEMOREP, "check", ROOT / "examples/my_scheme.py"], ranks=2))
    assert output.count("holds     u has order 2 in L²") == 1
