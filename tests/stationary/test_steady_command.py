"""The files, words and refusals of `chemorep steady`."""

import pandas as pd
import pytest
from small_models import kappa
from support import files_of

from chemorep import open_run
from chemorep.cli.main import main
from chemorep.stationary.problem import Problem

CASE = """
[model]
sensitivity = "-c"
[model.constants]
c = 10
L = 1
idle = 1
[mesh]
box = ["L"]
cells = [20]
[initial]
u = "1 + 0.01*cos(pi*x)"
v = 1
"""


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case.toml").write_text(CASE)


def steady(words):
    return main(f"steady case.toml {words}".split())


def test_a_diagram_whose_states_start_runs(tmp_path, capsys):
    assert steady("--out out --follow c=10:12") == 0
    printed = capsys.readouterr().out
    assert "The state is stable" in printed
    assert f"branch point at c = {1 + kappa(1, 20):.6g}" in printed
    state, rates, branches, points = (
        pd.read_csv(f"out/{name}.csv") for name in ("state", "rates", "branches", "points")
    )
    assert state[["mass", "max_u", "stable"]].values.tolist() == [pytest.approx([1, 1, 1])]
    assert list(rates) == ["growth", "frequency"]
    assert rates["growth"].is_monotonic_decreasing
    assert list(branches)[: 2 + state.shape[1]] == ["branch", "c", *state]
    assert list(points)[:3] == ["branch", "c", "kind"]
    assert {path.stem for path in tmp_path.glob("out/*.png")} == {"state", "dispersion", "diagram"}

    last = branches.iloc[-1]
    start = f"--from out/{last['folder']} --set c=12"
    (tmp_path / "case.toml").write_text(CASE + "[time]\nstep = 0.5\nend = 2\n")
    assert main(f"run case.toml --out run {start}".split()) == 0
    assert open_run("run").history["max_u"].tolist() == pytest.approx([last["max_u"]] * 5)
    assert last["max_u"] > 2

    before = files_of(tmp_path)
    assert steady("--out out") == steady("--out run") == 2
    assert files_of(tmp_path) == before


@pytest.mark.slow
def test_a_run_leads_to_the_state_that_it_is_near(tmp_path):
    (tmp_path / "case.toml").write_text(CASE + "[time]\nstep = 0.1\nend = 12\n")
    assert main(["run", "case.toml", "--out", "run", "--set", "c=12"]) == 0
    assert steady("--out out --from run --set c=12") == 0
    state = pd.read_csv("out/state.csv").iloc[0]
    assert (state["max_u"], state["stable"]) == pytest.approx((2.6031, 1), rel=0.02)
    assert main(["plot", "out"]) == 0


@pytest.mark.slow
def test_an_interrupted_search_keeps_its_branch(monkeypatch):
    spectrum = Problem.spectrum

    def until_interrupted(problem, point, *more):
        if point[-1] > 10.5:
            raise KeyboardInterrupt
        return spectrum(problem, point, *more)

    monkeypatch.setattr(Problem, "spectrum", until_interrupted)
    assert steady("--out out --follow c=10:12") == 130
    assert 10.4 < pd.read_csv("out/branches.csv")["c"].max() <= 10.5


@pytest.mark.parametrize(
    ("follow", "words"),
    [
        ("c", "as in c=10:30"),
        ("c=10", "as in c=10:30"),
        ("c=1:2:3", "as in c=10:30"),
        ("c=1:2 --follow L=1:2", "one name"),
        ("c=one:2", "one"),
        ("c=3:3", "ends that differ"),
        ("cc=1:2", "cc"),
        ("cells=10:20", "no constant or coefficient"),
        ("L=1:2", "the mesh depends on L"),
        ("diffusivity=-1:1", "diffusivity"),
        ("idle=1:2", "neither the equations nor a conserved mass"),
    ],
)
def test_a_bad_range_is_refused_and_leaves_nothing(follow, words, tmp_path, capsys):
    assert steady(f"--out out --follow {follow}") == 2
    assert words in capsys.readouterr().err
    assert not list(tmp_path.glob("out/*"))
