"""Other people's disks, locales, processors and builds of Firedrake."""

import errno
import fcntl
import json
import os
import sys
from importlib import metadata

import numpy as np
import pytest
from firedrake.petsc import PETSc
from support import CHEMOREP, assert_same_history, finish, small_case, start, write_case

import chemorep
from chemorep import environment, kernel_cache
from chemorep.cli.main import main
from chemorep.fem import installation
from chemorep.solvers.linear import LinearSolver
from chemorep.storage import checkpoint
from chemorep.sweeps.results import Run
from chemorep.sweeps.store import folder_name

CASE = small_case(dimension=1)


def test_a_file_system_without_locks_gets_a_warning(tmp_path, monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    monkeypatch.setattr(fcntl, "flock", refuse)
    with pytest.warns(UserWarning, match="has no locks"):
        chemorep.run(CASE, tmp_path)
    assert chemorep.open_run(tmp_path).finished


def test_a_kernel_cache_that_cannot_be_written_moves(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(os, "environ", {"FIREDRAKE_CACHE_DIR": str(tmp_path / "file/cache")})
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.delitem(sys.modules, "firedrake")
    kernel_cache.choose_folders()
    with pytest.warns(UserWarning, match=r"file/cache cannot be written.*FIREDRAKE_CACHE_DIR"):
        kernel_cache.warn_if_moved()
    (moved,) = tmp_path.glob("chemorep-kernels-*")
    assert os.environ["PYOP2_CACHE_DIR"] == f"{moved}/pyop2-{kernel_cache.processor()}"


def test_kernels_are_kept_by_the_processors_instructions(tmp_path):
    def name(clock, flags):
        (tmp_path / "cpu").write_text(f"cpu MHz\t: {clock}\nflags\t\t: {flags}\n")
        return kernel_cache.processor(tmp_path / "cpu")

    assert name(2000, "avx2") == name(3100, "avx2") != name(2000, "avx2 avx512f")


def test_a_run_in_an_ascii_locale_into_a_long_path_resumes_and_logs_no_bar(tmp_path):
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    case, out = CASE.vary(scheme="UVpos", fields_every=2), tmp_path / ("d" * 170) / ("e" * 170)
    command = [*CHEMOREP, "run", write_case(tmp_path / "case.toml", case), "--out", out]
    log = finish(start([*command, "--set", "end=2e-3"], env=ascii_only))
    assert r"u \u2265 0: holds" in log and "%|" not in log
    assert_same_history(chemorep.run(case, out, resume=True), chemorep.run(case), 1e-12)


@pytest.mark.parametrize("has_fallocate", [True, False])
def test_the_room_for_a_checkpoint_is_really_taken(tmp_path, monkeypatch, has_fallocate):
    taken, unlink = [], type(tmp_path).unlink

    def measure_and_unlink(path, **options):
        taken.append(path.stat().st_blocks * 512 if path.exists() else 0)
        unlink(path, **options)

    monkeypatch.setattr(type(tmp_path), "unlink", measure_and_unlink)
    if not has_fallocate:
        monkeypatch.delattr(os, "posix_fallocate", raising=False)
    checkpoint._make_room(tmp_path / "partial", 3_000_000)
    assert max(taken) >= 3_000_000


def test_lone_processes_do_not_share_the_session_folder_of_open_mpi():
    name = "OMPI_MCA_orte_top_session_dir"
    code = f"import chemorep, os; print(os.environ[{name!r}])"
    child = finish(start([sys.executable, "-c", code], env={name: os.environ[name]}))
    assert child.strip() != os.environ[name]
    assert name not in environment.local_mpi_environment()


def test_an_old_firedrake_is_refused(monkeypatch):
    monkeypatch.setitem(environment.versions(), "firedrake", "2025.10.2")
    with pytest.raises(chemorep.ChemorepError, match=r"2025\.10\.2 is too old"):
        chemorep.Simulation(CASE)


def test_complex_scalars_are_refused(monkeypatch):
    monkeypatch.setattr(PETSc, "ScalarType", np.complex128)
    with pytest.raises(chemorep.ChemorepError, match="complex128"):
        chemorep.Simulation(CASE)


def test_without_mumps_one_rank_is_warned_and_two_are_refused(monkeypatch):
    class Sys:
        hasExternalPackage = staticmethod(lambda name: False)

    monkeypatch.setattr(PETSc, "Sys", Sys)
    with pytest.warns(UserWarning, match="no MUMPS"):
        assert len(chemorep.run(CASE)) == 5
    with pytest.raises(chemorep.ChemorepError, match=r"no MUMPS.*several ranks"):
        installation.check_installation(ranks=2)


def test_one_failure_of_the_preconditioner_does_not_spoil_later_attempts(monkeypatch):
    case, solve, calls = CASE.vary(method="newton"), LinearSolver.solve, []
    expected, simulation = chemorep.run(case), chemorep.Simulation(case)

    def fail_once(*arguments, **options):
        calls.append(solve(*arguments, **options))
        return len(calls) > 1

    monkeypatch.setattr(LinearSolver, "solve", fail_once)
    assert_same_history(simulation.run(), expected, 1e-10)
    assert simulation.steps_by_method == {"continuation": 1, "newton": 3}


def test_a_tolerance_of_snes_is_said_to_have_no_effect():
    with pytest.warns(UserWarning, match=r"'snes_rtol' has no effect.*\[solver\] tol"):
        chemorep.Simulation(CASE.vary(petsc={"snes_rtol": "1e-3"}))


STUDY = """
from chemorep import paper
from chemorep.harness import Run, Study
study = Study("Travels", "One run.")
CASE = paper.energy_case(cells=[4, 4], end=2e-5)
study.runs(lambda size: [Run(CASE, n=1)])
"""


def test_a_study_from_another_machine_is_redrawn_from_its_runs(tmp_path, capsys):
    (tmp_path / "travels.py").write_text(STUDY)
    command = ["study", str(tmp_path / "travels.py"), "--out", str(tmp_path / "out"), "--jobs", "1"]
    assert main([*command, "--redraw"]) == 2
    assert "lacks 1 of the 1 runs" in capsys.readouterr().err
    assert main(command) == 0

    (folder,) = (tmp_path / "out/runs").iterdir()
    record = json.loads((folder / "run.json").read_text())
    record["versions"] |= {"firedrake": "2026.4.7", "code": "elsewhere"}
    (folder / "run.json").write_text(json.dumps(record))
    run = Run(chemorep.paper.energy_case(cells=[4, 4], end=2e-5))
    folder.rename(folder.with_name(folder_name(run, record["versions"])))

    assert main([*command, "--redraw"]) == 0
    assert "firedrake 2026.4.7" in capsys.readouterr().out
    without = "import sys; sys.modules['firedrake'] = None; import chemorep.__main__"
    assert "code elsewhere" in finish(start([sys.executable, "-c", without, *command]))
    assert "firedrake 2026.4.7" in (tmp_path / "out/README.md").read_text()
    assert len(list(folder.parent.iterdir())) == 1

    assert main(command) == 0
    assert f"firedrake {metadata.version('firedrake')}" in (tmp_path / "out/README.md").read_text()
    assert len(list(folder.parent.iterdir())) == 2
