"""A sweep's store, when folders change and when two sweeps share it."""

import json
import shutil
import sys
from concurrent.futures import Executor

import pytest
from support import CHEMOREP, IN_PROCESS, ROOT, finish, small_case, start

import chemorep
from chemorep.harness import Run, run_all
from chemorep.schemes.uv import UV

CASE = small_case(dimension=1)


def write_interval(path, length):
    nodes = "".join(f"{n + 1} {n * length / 2} 0 0\n" for n in range(3))
    path.write_text(
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n3\n{nodes}$EndNodes\n"
        "$Elements\n2\n1 1 0 1 2\n2 1 0 2 3\n$EndElements\n"
    )


def test_each_folder_has_its_own_mesh_and_modules(tmp_path, monkeypatch):
    """With real workers, which outlive a sweep."""
    monkeypatch.setattr(sys, "path", sys.path.copy())
    case = CASE.vary(mesh={"file": "m.msh"}, u=1, v=0, decay_rate=0)
    for number in (1, 2):
        (folder := tmp_path / str(number)).mkdir()
        monkeypatch.chdir(folder)
        write_interval(folder / "m.msh", number)
        (folder / "my_rate.py").write_text(f"RATE = {number}")
        (folder / "mine.py").write_text(
            "from chemorep.schemes import uv\nfrom my_rate import RATE\nclass Mine(uv.UV):\n"
            "    uses_model = True\n    def setup(self): self.model.alpha.assign(RATE)"
        )
        (run,) = chemorep.sweep(case, {"scheme": ["mine.py"]}, tmp_path / "runs", jobs=1)
        last = run.history.iloc[-1]
        assert (last["mass"], last["int_v"]) == pytest.approx((number, number**2 * last["t"]))


def test_a_file_that_changes_during_a_sweep_stores_no_result(tmp_path):
    class Meddling(Executor):
        def submit(self, *arguments):
            write_interval(tmp_path / "m.msh", 2)
            return IN_PROCESS["executor"].submit(*arguments)

    write_interval(tmp_path / "m.msh", 1)
    runs = [Run(CASE.vary(mesh={"file": tmp_path / "m.msh"}))]
    (run,) = run_all(runs, tmp_path / "runs", executor=Meddling())
    assert "changed while the sweep ran" in run.record["message"]


def test_a_second_sweep_in_the_middle_of_the_first_spoils_nothing(tmp_path, monkeypatch):
    second = []

    def setup(self):
        monkeypatch.undo()
        second.extend(run_all([Run(CASE)], tmp_path, **IN_PROCESS))
        assert len(list(tmp_path.glob(".UV-*"))) == 1  # the first one's, and not the abandoned

    (tmp_path / ".UV-0123456789abcdef-abandoned").mkdir()
    monkeypatch.setattr(UV, "setup", setup, raising=False)
    (first,) = run_all([Run(CASE)], tmp_path, **IN_PROCESS)
    assert first.finished and first.history.equals(second[0].history)
    assert list(tmp_path.iterdir()) == [first.folder]


@pytest.mark.slow
def test_the_same_study_twice_at_once(tmp_path):
    command = [*CHEMOREP, "study", "energy", "--quick", "--jobs", "1", "--out", tmp_path]
    for process in [start(command), start(command)]:
        finish(process)
    statuses = [chemorep.open_run(run).status for run in (tmp_path / "runs").iterdir()]
    assert statuses == ["finished"] * 7


def test_a_stored_run_that_someone_has_resumed_is_set_aside(tmp_path):
    (run,) = run_all([Run(CASE)], tmp_path, **IN_PROCESS)
    chemorep.run(CASE.vary(end=6e-3), run.folder, resume=True)
    (again,) = run_all([Run(CASE)], tmp_path, **IN_PROCESS)
    assert len(again.history) == 5
    assert sorted(len(chemorep.open_run(run).history) for run in tmp_path.iterdir()) == [5, 7]


@pytest.mark.parametrize("version", [1, 2])
def test_a_run_of_an_earlier_format_serves_for_redrawing(tmp_path, version):
    folder = shutil.copytree(ROOT / f"tests/stored/format-{version}", tmp_path / "any-name")
    case = chemorep.Case(**json.loads((folder / "run.json").read_text())["case"])
    assert run_all([Run(case)], tmp_path, stored_only=True)[0].folder == folder
    with pytest.raises(chemorep.InputError, match="nothing to redraw"):
        run_all([Run(case.vary(tol=1e-5))], tmp_path, stored_only=True)
