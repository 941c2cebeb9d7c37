"""Carrying on from a checkpoint, also after damage, and what must be refused."""

import json
import resource
import shutil

import pytest
from support import (
    ALL_SCHEMES,
    MESHES,
    assert_carried_on,
    assert_same_history,
    files_of,
    small_case,
    write_case,
)

import chemorep
from chemorep.cli.main import main
from chemorep.schemes.uvpos import UVpos
from chemorep.storage.writer import FolderClaim


@pytest.mark.parametrize("scheme", ALL_SCHEMES)
@pytest.mark.parametrize(
    "mesh",
    [{}, pytest.param({"mesh": {"file": MESHES / "square-41.msh"}}, marks=pytest.mark.slow)],
    ids=["box", "gmsh"],
)
def test_two_steps_and_two_more_equal_four(tmp_path, scheme, mesh):
    case = small_case(scheme, **mesh)
    chemorep.run(case.vary(end=2e-3), tmp_path)
    chemorep.run(case, tmp_path, resume=True)
    assert_carried_on(tmp_path, chemorep.run(case))
    assert chemorep.open_run(tmp_path).record["steps_by_method"] == {"anderson": 4}


@pytest.mark.slow
def test_a_forced_run_resumes(tmp_path):
    case = chemorep.verification.manufactured_case("unsteady", scheme="US0", v_degree=2)
    chemorep.run(case.vary(end=0.1), tmp_path)
    assert_same_history(
        chemorep.run(case, tmp_path, resume=True),
        chemorep.run(case),
        1e-11,
        ["error_u_l2", "error_sigma_h1"],
    )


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
    with pytest.raises(chemorep.InputError, match="content of initial differs"):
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


@pytest.mark.parametrize(
    "change", [{"residuals": False}, {"order": 2}, {"diffusivity": 2}], ids=min
)
def test_new_keys_may_not_change_on_resuming(folder, capsys, change):
    assert min(change) in refusal(folder, small_case(**change), capsys, "--resume")
