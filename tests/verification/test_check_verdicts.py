"""How `check` judges orders, on made-up runs whose errors are known powers of h and k."""

from types import SimpleNamespace

import numpy as np
import pytest

from chemorep.cli.main import main
from chemorep.harness import Results
from chemorep.schemes import GENERAL_MODEL
from chemorep.verification import check_scheme

SOUND = {
    "error_u_l2": lambda h, k: h**2,
    "error_u_h1": lambda h, k: h,
    "error_v_l2": lambda h, k: h**2,
    "final_u": lambda k: 1 + k,
    "final_v": lambda k: 1 + k,
    # In place of the error of u, in the short series of these names.
    "short": {},
    "stalls": lambda run: False,
}
U_L2, U_H1, V_L2 = "u has order 2 in L²", "u has order 1 in H¹", "v has order 2 in L²"
TIME, IN_3D = "u has order 1 in time", "u and v have their orders in 3D"


@pytest.fixture
def runs_with(stored, monkeypatch):
    """Makes `check` get runs that are sound but for the given changes."""

    def patch(**changes):
        made = SOUND | changes

        def result(run):
            case = run.case
            h, k = 2.0**-case.mesh.refine / case.mesh.cells[0], case.time.step
            of_long = made if run.labels.get("series", "long") == "long" else SOUND
            history = {name: of_long[name](h, k) for name in made if name.startswith("error")}
            if error := made["short"].get(run.labels.get("series")):
                history["error_u_l2"] = error(h)
            status = "not converged" if made["stalls"](run) else "finished"
            found = stored(history | {"t": [0, 1]}, status, case, made["final_u"](k), **run.labels)
            found.record |= {"mesh": {"longest_edge": h}, "unknowns": 0, "seconds": 0}
            snapshot = found.snapshot()
            found.snapshot = lambda: snapshot._replace(v=np.full(5, made["final_v"](k)))
            return found

        no_search = SimpleNamespace(dimensions=[2, 1, 3], checks=list, notes=list)
        monkeypatch.setattr(
            "chemorep.verification.scheme_search.SchemeSearch", lambda *arguments: no_search
        )
        monkeypatch.setattr("chemorep.verification.order_checks.diagnose", lambda *arguments: None)
        monkeypatch.setattr(
            "chemorep.verification.check.run_all",
            lambda runs, *arguments, **options: Results(map(result, runs)),
        )

    return patch


def not_holding():
    table = check_scheme("UV").set_index("claim")
    assert len(table) == 9 + len(GENERAL_MODEL)
    return table[table["verdict"] != "holds"]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"error_u_l2": lambda h, k: h**1.86, "error_u_h1": lambda h, k: h**0.91},
        {"error_u_l2": lambda h, k: h**3, "final_u": lambda k: 1 + k**2},
        {"final_u": lambda k: 1 + k**0.91},
        {"short": {"in 3D": lambda h: h**1.66}},
    ],
)
def test_what_is_within_the_bands_or_better_holds(runs_with, changes):
    runs_with(**changes)
    assert not_holding().empty
    assert main(["check", "UV"]) == 0


@pytest.mark.parametrize(
    ("changes", "claim", "advice"),
    [
        ({"error_u_l2": lambda h, k: h**1.84}, U_L2, "less accurate"),
        ({"error_u_l2": lambda h, k: 0.1 + h**2}, U_L2, "another equation"),
        ({"error_u_h1": lambda h, k: h**0.89}, U_H1, "less accurate"),
        ({"error_v_l2": lambda h, k: h}, V_L2, "less accurate"),
        ({"final_u": lambda k: 1 + k**0.89}, TIME, "forcing_time"),
        ({"final_v": lambda k: 1 + k**0.89}, "v has order 1 in time", "self.v must hold"),
        ({"short": {"in 3D": lambda h: h}}, IN_3D, "declare works_in_dimensions"),
        (
            {"short": {"with a reaction": lambda h: 1 + h}},
            "u and v have their orders with a reaction",
            "Its takes_model_with declares that it works with a reaction",
        ),
        (
            {"short": {"at p = 2.5": lambda h: 1 + h}},
            "u and v have their orders at p = 2.5",
            "another equation",
        ),
    ],
)
def test_one_fault_fails_one_claim(runs_with, capsys, changes, claim, advice):
    runs_with(**changes)
    assert not_holding()["verdict"].to_dict() == {claim: "fails"}
    assert main(["check", "UV"]) == 1
    assert advice in capsys.readouterr().out


@pytest.mark.parametrize(
    "changes",
    [
        {"short": {"in 3D": lambda h: h**1.3}},
        {"stalls": lambda run: run.labels.get("series") == "in 3D"},
    ],
)
def test_a_short_series_that_is_undecided_fails_no_scheme(runs_with, changes):
    runs_with(**changes)
    assert not_holding()["verdict"].to_dict() == {IN_3D: "undecided"}
    assert main(["check", "UV"]) == 0


@pytest.mark.parametrize(
    ("changes", "claim", "measured"),
    [
        ({"error_u_l2": lambda h, k: k**0.8}, U_L2, "halving k moves the error by 43%"),
        ({"final_u": lambda k: 1 + 1e-10 * k**0.5}, TIME, "the solver's tolerance"),
        ({"final_u": lambda k: 1 + k - 30 * k**2}, TIME, "still rising"),
    ],
)
def test_weak_evidence_is_undecided_and_does_not_pass(runs_with, changes, claim, measured):
    runs_with(**changes)
    found = not_holding()
    assert found["verdict"].to_dict() == {claim: "undecided"}
    assert measured in found["measured"][claim]
    assert main(["check", "UV"]) == 1


def test_a_fault_in_every_dimension_is_not_blamed_on_the_dimensions(runs_with, capsys):
    runs_with(error_u_l2=lambda h, k: 1 + h, short=dict.fromkeys(("in 1D", "in 3D"), np.exp))
    assert main(["check", "UV"]) == 1
    printed = capsys.readouterr().out
    assert f"fails     {IN_3D}" in printed
    assert "works_in_dimensions" not in printed


def test_a_run_that_stalls_fails_and_leaves_its_order_undecided(runs_with):
    runs_with(stalls=lambda run: (run.labels.get("over"), run.labels.get("level")) == ("time", 0))
    assert not_holding()["verdict"].to_dict() == {
        "every step converges": "fails",
        TIME: "undecided",
        "v has order 1 in time": "undecided",
    }


def test_orders_are_sought_below_the_largest_step_if_longer_steps_fail(runs_with, monkeypatch):
    runs_with(stalls=lambda run: run.case.time.step > 1e-4)
    assert main(["check", "UV"]) == 1
    monkeypatch.setattr("chemorep.schemes.uv.UV.largest_step", 1e-4, raising=False)
    assert not_holding().empty
