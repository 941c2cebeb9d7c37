"""The search breaks false promises with cases that reproduce, and leaves true ones standing."""

import shlex

import numpy as np
import pytest
from firedrake import Constant, grad, inner
from support import small_case

import chemorep
from chemorep.cli.main import main
from chemorep.errors import GuaranteeWarning
from chemorep.fem.arrays import values
from chemorep.schemes import ANY_MESH, Scheme
from chemorep.schemes.uv import UV
from chemorep.schemes.uvpos import UVpos
from chemorep.verification import breaches
from chemorep.verification.attempts import attempt
from chemorep.verification.checked_scheme import CheckedScheme
from chemorep.verification.scheme_search import SchemeSearch
from chemorep.verification.small_problems import drawn_problems

MASS, ENERGY, SIGN = "mass is conserved", "the energy decreases", "u stays ≥ 0"
LAGGING = """
from firedrake import grad, inner
from chemorep.schemes import ANY_MESH, Scheme

class Lagging(Scheme):
    uses_model = True
    works_in_dimensions = (1,)
    energy_decays_on = ANY_MESH
    parameters = {"unused": 1}

    def u_equation(self, u, u_bar):
        flux = self.model.D * grad(u) + self.model.chi * self.u_old * grad(self.v_old)
        return ((u - self.u_old) / self.k * u_bar + inner(flux, grad(u_bar))) * self.exact
"""


@pytest.fixture
def searched(monkeypatch, tmp_path):
    def search(scheme, dimensions=(1,), problems=8, **settings):
        monkeypatch.setattr(Scheme, "works_in_dimensions", dimensions, raising=False)
        monkeypatch.setattr("chemorep.verification.small_problems.PROBLEMS", problems)
        found = SchemeSearch(CheckedScheme(scheme, settings), tmp_path / "out", False)
        return {check.claim: check for check in found.checks()}, found.notes()

    return search


def broken(checks):
    return [claim for claim, check in checks.items() if check.required and not check.finding.holds]


def test_a_false_promise_comes_with_a_command_that_reproduces_it(searched, tmp_path, capsys):
    (tmp_path / "my scheme.py").write_text(LAGGING)
    checks, _ = searched(tmp_path / "my scheme.py", unused=2, decay_rate=0.5)
    assert broken(checks) == [ENERGY]
    assert (checks[SIGN].finding.holds, checks[SIGN].counterexample) == (False, None)
    case = chemorep.load_case(checks[ENERGY].counterexample)
    assert (case.model.decay_rate, case.scheme.parameters) == (0.5, {"unused": 2})
    assert case.mesh.cells[0] <= 4
    assert main(shlex.split(checks[ENERGY].advice.partition("To see it: chemorep ")[2])) == 0
    assert f"energy decay was BROKEN at step {case.time.steps}" in capsys.readouterr().out


@pytest.mark.slow
def test_a_promise_for_any_mesh_is_broken_on_a_bad_one_that_the_file_names(searched):
    class Boastful(UVpos):
        keeps_u_nonnegative = ANY_MESH

    checks, _ = searched(Boastful, (2,), 12)
    assert broken(checks) == [SIGN]
    simulation = chemorep.Simulation(
        chemorep.load_case(checks[SIGN].counterexample), scheme=Boastful
    )
    assert simulation.mesh_report.negative_weights > 0
    with pytest.warns(GuaranteeWarning, match="u ≥ 0 is BROKEN"):
        assert simulation.run()["min_u"].iloc[-1] < -1e-6

    checks, _ = searched("UVpos", (2,), 12)
    assert broken(checks) == []
    assert "where it is not promised, broken" in checks[SIGN].finding.measured


class Leaking(UV):
    def u_equation(self, u, u_bar):
        return super().u_equation(u, u_bar) + 1e-6 * u * u_bar * self.exact


class IdentityWithoutD(UVpos):
    uses_model = True

    def diffusion(self, u, u_bar):
        return inner(grad(u), grad(u_bar)) * (1 - self.model.D) * self.exact + super().diffusion(
            u, u_bar
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "claim"), [(Leaking, MASS), (IdentityWithoutD, "the energy identity holds")]
)
def test_a_fault_breaks_its_own_promise_alone(searched, scheme, claim):
    checks, _ = searched(scheme)
    assert broken(checks) == [claim]
    model = chemorep.load_case(checks[claim].counterexample).model
    assert model.beyond_the_paper() == (["diffusivity"] if scheme is IdentityWithoutD else [])


@pytest.mark.slow
def test_a_leak_in_a_built_in_scheme_is_found_though_it_stops_the_run(searched, monkeypatch):
    sound = UV.u_equation
    monkeypatch.setattr(
        UV, "u_equation", lambda self, u, w: sound(self, u, w) + 1e-4 * u * w * self.exact
    )
    assert broken(searched("UV", problems=0)[0]) == [MASS]


@pytest.mark.slow
def test_a_promise_is_held_to_the_declared_steps_and_settings_only(searched):
    """Forward Euler for the heat equation keeps u ≥ 0 while 2Dk ≤ h², and here h > 0.001."""

    class Explicit(Scheme):
        uses_model = True
        keeps_u_nonnegative = True

        def u_equation(self, u, u_bar):
            diffusion = self.model.D * inner(grad(self.u_old), grad(u_bar)) * self.exact
            return (u - self.u_old) / self.k * u_bar * self.lumped + diffusion

    checks, notes = searched(Explicit)
    assert broken(checks) == [SIGN]
    assert any("u blew up" in note for note in notes)
    Explicit.largest_step, Explicit.requires = 1e-7, {"diffusivity": 5}
    assert broken(searched(Explicit)[0]) == []


def test_the_data_of_a_problem_are_those_of_its_case_file(tmp_path):
    checked = CheckedScheme("UV", {})
    for problem in list(drawn_problems([1], ["p", "sensitivity"]))[:2]:
        case = problem.case(checked, 1e-3, 1, tmp_path / "problem.mesh")
        typed, shared = chemorep.Simulation(case), chemorep.Simulation(case, initial=problem.data)
        for name in "uv":
            found, expected = (values(getattr(each, name)) for each in (shared, typed))
            np.testing.assert_allclose(found, expected, atol=1e-9 * expected.max())


@pytest.mark.parametrize(
    ("changes", "kind"),
    [
        ({"method": "picard", "max_iterations": 1}, breaches.UNSOLVED),
        ({"u": "x - 1"}, breaches.REFUSED),
    ],
)
def test_a_run_that_fails_breaks_no_promise(changes, kind):
    outcome = attempt(small_case(dimension=1, **changes), [1e-3, 1])
    assert (list(outcome.excused), outcome.breaches, outcome.tried) == ([kind], [], {})


@pytest.mark.slow
def test_a_scheme_that_freezes_its_step_gets_a_run_for_each():
    class Frozen(UV):
        def u_equation(self, u, u_bar):
            leak = Constant(float(self.k) ** 4) * u * u_bar * self.exact
            return super().u_equation(u, u_bar) + leak

    outcome = attempt(small_case(dimension=1), [1e-3, 1], scheme=Frozen)
    assert outcome.tried["mass conservation"] == {1e-3, 1}
    assert [b.k for b in outcome.breaches if b.name == "mass conservation"] == [1]
