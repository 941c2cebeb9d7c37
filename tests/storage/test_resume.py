"""Long runs: checkpoints, signals, kills, and what must be refused."""

import json
import random
import resource
import shutil
import signal
import time
import xml.etree.ElementTree as ElementTree
from functools import cache

import pytest
from support import (
    ALL_SCHEMES,
    CHEMOREP,
    MESHES,
    ROOT,
    assert_same_history,
    files_of,
    finish,
    small_case,
    start,
    write_case,
)

import chemorep
from chemorep.cli.main import main
from chemorep.schemes.uvpos import UVpos
from chemorep.storage.writer import FolderClaim

WITH_RATES = ["step", "t", "mass", "int_v", "min_u", "max_u", "min_v", "energy", "scheme_energy"]


def assert_carried_on(folder, expected):
    stored = chemorep.open_run(folder)
    assert stored.status == "finished"
    assert_same_history(stored.history, expected, 1e-12, WITH_RATES)
    assert_same_history(stored.history, expected, 1e-9, ["residual"])


def wait_for_rows(folder, rows, process):
    history = folder / "history.csv"
    while process.poll() is None and not (
        history.exists() and history.read_text().count("\n") > rows
    ):
        time.sleep(0.002)


@pytest.mark.parametrize("scheme", ALL_SCHEMES)
@pytest.mark.parametrize(
    "mesh", [{}, {"mesh": {"file": MESHES / "square-41.msh"}}], ids=["box", "gmsh"]
)
def test_two_steps_and_two_more_equal_four(tmp_path, scheme, mesh):
    case = small_case(scheme, **mesh)
    chemorep.run(case.vary(end=2e-3), tmp_path)
    chemorep.run(case, tmp_path, resume=True)
    assert_carried_on(tmp_path, chemorep.run(case))
    assert chemorep.open_run(tmp_path).record["steps_by_method"] == {"anderson": 4}


def test_a_forced_run_resumes(tmp_path):
    case = chemorep.verification.manufactured_case("unsteady", scheme="US0", v_degree=2)
    chemorep.run(case.vary(end=0.1), tmp_path)
    assert_same_history(
        chemorep.run(case, tmp_path, resume=True),
        chemorep.run(case),
        1e-11,
        ["error_u_l2", "error_sigma_h1"],
    )


@cache
def case_and_history(scheme):
    case = small_case(scheme, end=0.03, checkpoint_every=4, fields_every=7)
    return case, chemorep.run(case)


@pytest.mark.parametrize("seed", range(20))
def test_a_run_killed_at_a_random_moment_resumes(tmp_path, seed):
    case, undisturbed = case_and_history(ALL_SCHEMES[seed % 5])
    process = start(
        [*CHEMOREP, "run", write_case(tmp_path / "case.toml", case), "--out", tmp_path / "run"]
    )
    chance = random.Random(seed)
    wait_for_rows(tmp_path / "run", chance.randrange(20), process)
    time.sleep(chance.uniform(0, 0.05))
    process.kill()
    finish(process, -signal.SIGKILL)
    chemorep.run(case, tmp_path / "run", resume=True)
    assert_carried_on(tmp_path / "run", undisturbed)
    frames = ElementTree.parse(tmp_path / "run/fields/fields.pvd").findall(".//DataSet")
    assert [round(float(frame.get("timestep")) * 1e3) for frame in frames] == [0, 7, 14, 21, 28, 30]
    assert all((tmp_path / "run/fields" / frame.get("file")).exists() for frame in frames)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_a_checkpoint(tmp_path, number):
    case, folder = small_case(end=1000), tmp_path / "run"
    process = start([*CHEMOREP, "run", write_case(tmp_path / "case.toml", case), "--out", folder])
    wait_for_rows(folder, 3, process)
    process.send_signal(number)
    output = finish(process, 128 + number)
    assert "--resume" in output
    assert "Traceback" not in output
    stored = chemorep.open_run(folder)
    assert stored.status == "interrupted"
    assert list((folder / "checkpoints").glob(f"step-{len(stored.history) - 1:010d}-*.h5"))
    case = case.vary(end=(len(stored.history) + 1) * 1e-3)
    chemorep.run(case, folder, resume=True)
    assert_carried_on(folder, chemorep.run(case))


@pytest.fixture
def folder(tmp_path):
    chemorep.run(small_case(checkpoint_every=1), tmp_path / "run")
    return tmp_path / "run"


def refusal(folder, case, capsys, *flags):
    """The message of a command that must exit with 2 and change nothing."""
    before = files_of(folder)
    assert (
        main(
            [
                "run",
                str(write_case(folder.parent / "case.toml", case)),
                "--out",
                str(folder),
                *flags,
            ]
        )
        == 2
    )
    assert files_of(folder) == before
    return capsys.readouterr().err


def test_refusals(folder, capsys):
    assert "already holds" in refusal(folder, small_case(), capsys)
    assert "model.p was 1.5 and is now 1.6" in refusal(
        folder, small_case(p=1.6), capsys, "--resume"
    )
    assert "past the end" in refusal(folder, small_case(end=2e-3), capsys, "--resume")
    claim = FolderClaim(folder)
    assert "another process" in refusal(folder, small_case(), capsys, "--resume")
    claim.release()
    record = json.loads((folder / "run.json").read_text())
    (folder / "run.json").write_text(json.dumps(record | {"format": 99}))
    assert "format 99" in refusal(folder, small_case(), capsys, "--resume")


def test_a_changed_mesh_file_or_changed_data_is_another_case(tmp_path, capsys):
    case = small_case(mesh={"file": shutil.copy(MESHES / "square-41.msh", tmp_path / "a.msh")})
    chemorep.run(case, tmp_path / "run")
    with pytest.raises(chemorep.InputError, match="UVpos"):
        chemorep.run(case, tmp_path / "run", resume=True, scheme=UVpos)
    chemorep.run(case, tmp_path / "api", initial=lambda x: (2, 1))
    with pytest.raises(chemorep.InputError, match="initial mass"):
        chemorep.run(case, tmp_path / "api", resume=True, initial=lambda x: (1, 1))
    shutil.copy(MESHES / "ball.msh", tmp_path / "a.msh")
    assert "content of mesh.file" in refusal(tmp_path / "run", case, capsys, "--resume")


def test_a_damaged_checkpoint_is_named_and_the_one_before_still_serves(folder, capsys):
    _, newest = sorted((folder / "checkpoints").iterdir())
    newest.write_bytes(newest.read_bytes()[:5000])
    assert "damaged. Delete it to resume from step 3" in refusal(
        folder, small_case(end=6e-3), capsys, "--resume"
    )
    newest.unlink()
    chemorep.run(small_case(end=6e-3), folder, resume=True)
    assert_carried_on(folder, chemorep.run(small_case(end=6e-3)))


@pytest.mark.parametrize(
    ("limit", "every"), [(60_000, 2), (6_000, 0)], ids=["checkpoint", "history"]
)
def test_running_out_of_space_leaves_the_earlier_data_usable(folder, limit, every):
    case = small_case(end=0.05, checkpoint_every=every)
    unlimited = resource.getrlimit(resource.RLIMIT_FSIZE)
    chemorep.run(small_case(), folder, resume=True)  # compiles what a resume needs
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, unlimited[1]))
    try:
        with pytest.raises(chemorep.StorageError, match="cannot write"):
            chemorep.run(case, folder, resume=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, unlimited)
    assert len(chemorep.open_run(folder).history) > 5
    chemorep.run(case.vary(checkpoint_every=0), folder, resume=True)
    assert_carried_on(folder, chemorep.run(case))


def test_a_step_that_fails_exits_with_1_and_keeps_the_history(tmp_path, capsys):
    case = write_case(tmp_path / "case.toml", small_case(method="picard", max_iterations=2))
    assert main(["run", str(case), "--out", str(tmp_path)]) == 1
    stored = chemorep.open_run(tmp_path)
    assert (stored.status, stored.record["failed_step"], len(stored.history)) == (
        "not converged",
        1,
        1,
    )
    assert "step 1 (t = 0.001) did not converge" in capsys.readouterr().err


@pytest.mark.parametrize("seed", range(3))
def test_an_adaptive_run_killed_and_resumed_takes_the_same_steps(tmp_path, seed):
    scheme = ("UVany", "USeps", "UV")[seed]
    case = small_case(scheme, tolerance=1e-4, end=0.5, checkpoint_every=5, fields_interval=0.1)
    process = start(
        [*CHEMOREP, "run", write_case(tmp_path / "case.toml", case), "--out", tmp_path / "run"]
    )
    wait_for_rows(tmp_path / "run", 9 + 11 * seed, process)
    process.kill()
    finish(process, -signal.SIGKILL)
    found, expected = chemorep.run(case, tmp_path / "run", resume=True), chemorep.run(case)
    assert_carried_on(tmp_path / "run", expected)
    assert_same_history(found, expected, 0, ["k", "rejected"])


@pytest.mark.parametrize(
    "change", [{"residuals": False}, {"order": 2}, {"diffusivity": 2}], ids=min
)
def test_new_keys_may_not_change_on_resuming(folder, capsys, change):
    assert min(change) in refusal(folder, small_case(**change), capsys, "--resume")


def test_a_folder_of_format_1_opens_and_resumes(tmp_path):
    """tests/stored/format-1 was written by the first release. Never write it again."""
    stored = chemorep.open_run(shutil.copytree(ROOT / "tests/stored/format-1", tmp_path / "run"))
    assert (len(stored.history), stored.snapshot().t) == (3, 2e-3)
    case = stored.case.vary(end=4e-3)
    assert_same_history(chemorep.run(case, stored.folder, resume=True), chemorep.run(case), 1e-10)


def test_a_folder_of_format_2_opens_and_resumes(tmp_path):
    """tests/stored/format-2 is an adaptive run, stopped at an output time. Never write it again."""
    stored = chemorep.open_run(shutil.copytree(ROOT / "tests/stored/format-2", tmp_path / "run"))
    before, case = stored.history, stored.case.vary(end=0.05)
    found = chemorep.run(case, stored.folder, resume=True)
    assert_same_history(found[: len(before)], before, 0, WITH_RATES)
    assert found["k"][len(before)] >= before["k"].max()
    assert_same_history(found[-1:], chemorep.run(case)[-1:], 1e-2, ["t", "energy", "max_u"])
