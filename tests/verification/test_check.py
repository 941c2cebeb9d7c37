"""The verdicts of `check` on right and on wrong schemes."""

import ast
import re

import pytest
from firedrake import CellDiameter, grad, inner, sqrt
from support import GALLERY, IN_PROCESS, ROOT

import chemorep
from chemorep.cli.main import main
from chemorep.schemes import Scheme
from chemorep.schemes.loading import scheme_in
from chemorep.schemes.sg import SG
from chemorep.schemes.system import ANY_SYSTEM
from chemorep.schemes.uv import UV
from chemorep.verification import (
    check_scheme,
    manufactured_case,
)
from chemorep.verification.parts import PARTS

CrankNicolson, BDF2, Decoupled = (
    scheme_in(GALLERY[name]) for name in ("crank_nicolson", "bdf2", "linear_decoupled")
)


@pytest.fixture
def smaller(monkeypatch):
    """Makes `check` keep to some dimensions, and draw fewer problems."""

    def patch(*dimensions, problems=0):
        monkeypatch.setattr(Scheme, "works_in_dimensions", dimensions, raising=False)
        monkeypatch.setattr("chemorep.verification.small_problems.PROBLEMS", problems)

    return patch


def verdicts(scheme):
    return check_scheme(scheme, **IN_PROCESS).query("required").set_index("claim")


@pytest.mark.usefixtures("in_process")
def test_the_command_passes_the_example_of_a_users_scheme(smaller, capsys):
    smaller(1, problems=4)
    assert main(["check", str(ROOT / "examples/my_scheme.py"), "--set", "p=1.25"]) == 0
    printed = capsys.readouterr().out
    for words in (
        "holds     u has order 2 in L²",
        "5 small problems in 1D",
        "p = 1.25",
        "no proof",
    ):
        assert words in printed
    assert "their orders at p" not in printed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "step=1"], "check chooses step itself"),
        (["--set", "mesh.cells=4,4"], "check chooses mesh.cells itself"),
        (["--set", "difusivity=2"], "Did you mean 'diffusivity'?"),
        (["--set", "p=2"], "strictly between 1 and 2"),
        (["--out", __file__], "is a file"),
    ],
)
def test_bad_arguments_are_refused(arguments, message, capsys):
    assert main(["check", "US0", *arguments]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("name", GALLERY)
def test_the_gallery_passes_as_its_page_says(smaller, name):
    smaller(2, problems=6)
    table = check_scheme(GALLERY[name], **IN_PROCESS)
    assert set(table.query("required")["verdict"]) == {"holds"}, table.to_string()
    found, page = table.set_index("claim"), (ROOT / "docs/gallery.md").read_text()
    row = next(line for line in page.splitlines() if f"/{name}.py" in line).split("|")[2:-1]
    orders = found.filter(regex="u has order . in (L²|time)", axis=0)["measured"].astype(float)
    assert [float(cell) for cell in row[:2]] == pytest.approx(list(orders), abs=0.02)
    promised = found["required"][["the energy decreases", "u stays ≥ 0"]]
    assert ["promised" in cell.lower() for cell in row[2:]] == list(promised)


@pytest.mark.parametrize("name", GALLERY)
def test_the_gallery_is_short_and_uses_documented_names(name):
    source, manual = GALLERY[name].read_text(), (ROOT / "docs/extending.md").read_text()
    assert len(source.splitlines()) <= 60
    own = set(re.findall(r"self\.(\w+)(?=[\w., ]* = )|def (\w+)", source))
    own = {word for pair in own for word in pair if not hasattr(chemorep.schemes.Scheme, word)}
    used = set(re.findall(r"\b(?:self\.model|self\.edges|self|m)\.(\w+)", source))
    used |= set(re.findall(r"^    (?:def )?(\w+)[(: ]", source, re.M))
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("chemorep"):
            used |= {alias.name for alias in node.names}
    assert [word for word in used - own if not re.search(rf"[`.(]{word}\b", manual)] == []


class DriftOff(UV):
    def u_equation(self, u, u_bar):
        return (
            super().u_equation(u, u_bar) + 0.03 * inner(u * grad(self.v), grad(u_bar)) * self.exact
        )


class NoDecay(UV):
    def v_equation(self, v, v_bar):
        return super().v_equation(v, v_bar) - v * v_bar * self.exact


class Smeared(UV):
    """Artificial diffusion of order h, under the default claim of order 2."""

    def u_equation(self, u, u_bar):
        viscosity = CellDiameter(self.mesh) * sqrt(inner(grad(self.v), grad(self.v)) + 1) / 2
        return super().u_equation(u, u_bar) + viscosity * inner(grad(u), grad(u_bar)) * self.exact


class Boastful(Decoupled):
    order_in_time = 2


class LateForcing(CrankNicolson):
    forcing_time = 1


class ForgetsChi(UV):
    uses_model = True

    def u_equation(self, u, u_bar):
        missing = (1 - self.model.chi) * inner(u * grad(self.v), grad(u_bar))
        return super().u_equation(u, u_bar) + missing * self.exact


class FixedExponent(UV):
    uses_model = True

    def production(self, v_bar):
        return self.model.alpha * abs(self.u) ** 1.5 * v_bar * self.nonpolynomial


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "claim", "advice", "innocent"),
    [
        (DriftOff, "u has order 2 in L²", "another equation", "u has order 1 in time"),
        (NoDecay, "v has order 2 in L²", "another equation", "mass is conserved"),
        (Smeared, "u has order 2 in L²", "less accurate", "u has order 1 in time"),
        (FixedExponent, "u and v have their orders at p = 2.5", "requires", "v has order 2 in L²"),
        (Boastful, "u has order 2 in time", "first step", "u has order 2 in L²"),
        (LateForcing, "u has order 2 in time", "forcing_time", "u has order 2 in L²"),
        (ForgetsChi, "u has order 2 in L²", "its factor", "mass is conserved"),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_a_wrong_scheme_fails_for_its_own_reason(smaller, scheme, claim, advice, innocent):
    smaller(2)
    table = verdicts(scheme)
    assert table["verdict"][claim] == "fails", table.to_string()
    assert advice in table["advice"][claim]
    assert table["verdict"][innocent] != "fails"
    named = {
        DriftOff: {"sensitivity": 1.03},
        NoDecay: {"decay_rate": 0},
        FixedExponent: {"p": 1.5 / 2.5},
        ForgetsChi: {"sensitivity": 1 / 1.3},
    }
    assert table.attrs["diagnosis"] == pytest.approx(named.get(scheme, {}), abs=2e-3)


class AlwaysRepels(UV):
    takes_model_with = ("attraction",)

    def u_equation(self, u, u_bar):
        surplus = (abs(self.model.chi) - self.model.chi) * inner(u * grad(self.v), grad(u_bar))
        return super().u_equation(u, u_bar) + surplus * self.exact


class DiesForGrowing(UV):
    takes_model_with = ("a reaction", "no production")

    def u_equation(self, u, u_bar):
        return super().u_equation(u, u_bar) + 2 * self.model.reaction_term(u, u_bar)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "part", "term"),
    [(AlwaysRepels, "attraction", "sensitivity"), (DiesForGrowing, "a reaction", "reaction")],
)
def test_a_declared_part_of_the_model_is_tried_and_its_term_named(smaller, scheme, part, term):
    smaller(1)
    table = check_scheme(scheme, **IN_PROCESS)
    (failed,) = table.query("required and verdict != 'holds'").itertuples()
    assert failed.claim == f"u and v have their orders with {part}"
    assert "takes_model_with" in failed.advice
    assert table.attrs["diagnosis"] == pytest.approx({term: -1}, abs=2e-3)
    assert all(f"with {each}" in table.attrs["notes"][-1] for each in scheme.takes_model_with)


def test_each_part_of_the_model_has_a_series_that_poses_it():
    posed = {part.words: part.posed(manufactured_case(scheme="SG")).parts() for part in PARTS}
    assert [name for name in ANY_SYSTEM if name not in posed.get(f"with {name}", ())] == []


@pytest.mark.slow
def test_a_fault_that_only_a_third_field_shows_is_found(smaller):
    class WeakThirdField(SG):
        takes_model_with = ANY_SYSTEM

        def rates(self, field, edge):
            return [rate * (0.8 if field.name == "w" else 1) for rate in super().rates(field, edge)]

    smaller(1)
    table = check_scheme(WeakThirdField, **IN_PROCESS).set_index("claim")
    found = table.filter(like="their orders", axis=0)["verdict"]
    assert found[found != "holds"].to_dict() == {"u and v have their orders with fields": "fails"}
    assert len(found) == 1 + len(ANY_SYSTEM)


@pytest.mark.slow
def test_a_fault_along_z_shows_and_a_dimension_without_z_is_not_tried(smaller):
    class HalfAlongZ(UV):
        def u_equation(self, u, u_bar):
            axis = {2: 1, 3: 2}[dimension := self.mesh.geometric_dimension]
            lost = (dimension - 2) / 2 * u * self.v.dx(axis) * u_bar.dx(axis)
            return super().u_equation(u, u_bar) - lost * self.exact

    smaller(1, 2, 3)
    table = check_scheme(HalfAlongZ, **IN_PROCESS)
    failed = table.query("required and verdict != 'holds'")
    assert list(failed["claim"]) == ["u and v have their orders in 3D"]
    assert "1D was not tried: KeyError: 1" in table.attrs["notes"]


@pytest.mark.slow
def test_an_order_above_the_declared_one_holds(smaller):
    smaller(1)

    class Modest(BDF2):
        order_in_time = 1

    assert set(verdicts(Modest)["verdict"]) == {"holds"}


MUTANTS = {
    "v has order 2 in L²": """
from chemorep.schemes import positive_power, uv
class WrongExponent(uv.UV):
    def production(self, v_bar):
        return positive_power(self.u, self.p - 0.01) * v_bar * self.nonpolynomial
""",
    "σ has order 2 in L²": """
from firedrake import inner
from chemorep.schemes import us0
class DroppedTerm(us0.US0):
    def sigma_equation(self, sigma, sigma_bar):
        return super().sigma_equation(sigma, sigma_bar) - inner(sigma, sigma_bar) * self.exact
""",
}


@pytest.mark.slow
@pytest.mark.parametrize("claim", MUTANTS, ids=["exponent", "term"])
def test_the_order_check_can_fail(smaller, tmp_path, claim):
    smaller(2)
    (tmp_path / "mutant.py").write_text(MUTANTS[claim])
    verdicts = check_scheme(tmp_path / "mutant.py", **IN_PROCESS).set_index("claim")["verdict"]
    assert (verdicts[claim], verdicts["mass is conserved"]) == ("fails", "holds")
