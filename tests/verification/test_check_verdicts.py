"""How `check` judges, on made-up runs whose errors are known powers of h and k."""

import numpy as np
import pytest

from chemorep.cli.main import main
from chemorep.harness import Results
from chemorep.verification import check_scheme

SOUND = {
    "error_u_l2": lambda h, k: h**2,
    "error_u_h1": lambda h, k: h,
    "error_v_l2": lambda h, k: h**2,
    "final_u": lambda k: 1 + k,
    "mass": [1, 1],
    "scheme_energy": [2, 1],
    "energy_defect": [np.nan, 0],
    "min_u": [1, 0],
    "promised": ("energy decay", "u ≥ 0"),
    "stalls": lambda run: False,
}
U_L2, U_H1, V_L2 = "u has order 2 in L²", "u has order 1 in H¹", "v has order 2 in L²"
TIME = "u has order 1 in time"


@pytest.fixture
def runs_with(stored, monkeypatch):
    """Makes `check` get runs that are sound but for the given changes."""

    def patch(**changes):
        made = SOUND | changes

        def result(run):
            case = run.case
            h, k = 2.0**-case.mesh.refine / case.mesh.cells[0], case.time.step
            history = {name: made[name](h, k) for name in made if name.startswith("error")}
            history |= {name: made[name] for name in made if isinstance(made[name], list)}
            status = "not converged" if made["stalls"](run) else "finished"
            found = stored(history | {"t": [0, 1]}, status, case, made["final_u"](k), **run.labels)
            found.record |= {"mesh": {"longest_edge": h}, "unknowns": 0, "seconds": 0}
            found.record["guarantees"] = dict.fromkeys(made["promised"], True)
            return found

        monkeypatch.setattr(
            "chemorep.verification.check.run_all",
            lambda runs, *arguments, **options: Results(map(result, runs)),
        )

    return patch


def not_holding():
    table = check_scheme("UV").set_index("claim")
    assert len(table) == 9
    return table[table["verdict"] != "holds"]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"error_u_l2": lambda h, k: h**1.86, "error_u_h1": lambda h, k: h**0.91},
        {"error_u_l2": lambda h, k: h**3, "final_u": lambda k: 1 + k**2},
        {"final_u": lambda k: 1 + k**0.91},
        {"mass": [1, 1 + 9e-13], "scheme_energy": [1, 1], "energy_defect": [np.nan, 9e-10]},
    ],
)
def test_what_is_within_the_bands_or_better_holds(runs_with, changes):
    runs_with(**changes)
    assert not_holding().empty
    assert main(["check", "UV"]) == 0


@pytest.mark.parametrize(
    ("changes", "claim", "advice"),
    [
        ({"mass": [1, 1 - 2e-12]}, "mass is conserved", "test function 1"),
        ({"scheme_energy": [1, 1 + 1e-15]}, "the energy decreases", "energy_decays_on"),
        ({"energy_defect": [np.nan, -3e-9]}, "the energy identity holds", "dissipation()"),
        ({"min_u": [1, -1e-300]}, "u stays ≥ 0", "M-matrix"),
        ({"error_u_l2": lambda h, k: h**1.84}, U_L2, "less accurate"),
        ({"error_u_l2": lambda h, k: 0.1 + h**2}, U_L2, "another equation"),
        ({"error_u_h1": lambda h, k: h**0.89}, U_H1, "less accurate"),
        ({"error_v_l2": lambda h, k: h}, V_L2, "less accurate"),
        ({"final_u": lambda k: 1 + k**0.89}, TIME, "forcing_time"),
    ],
)
def test_one_fault_fails_one_claim(runs_with, capsys, changes, claim, advice):
    runs_with(**changes)
    assert not_holding()["verdict"].to_dict() == {claim: "fails"}
    assert main(["check", "UV"]) == 1
    assert advice in capsys.readouterr().out


def test_what_is_not_promised_may_fail(runs_with):
    runs_with(min_u=[1, -1], scheme_energy=[1, 2], promised=())
    assert not_holding()[["verdict", "required"]].to_numpy().tolist() == [["fails", False]] * 2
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


def test_a_run_that_stalls_fails_and_leaves_its_order_undecided(runs_with):
    runs_with(stalls=lambda run: (run.labels.get("over"), run.labels.get("level")) == ("time", 0))
    assert not_holding()["verdict"].to_dict() == {
        "every step converges": "fails",
        TIME: "undecided",
    }
