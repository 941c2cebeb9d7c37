"""A run says what it solves, and a slip in a case is never silent."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support import IN_PROCESS, small_case, write_case

import chemorep
from chemorep import InputError, ResolutionWarning
from chemorep.cli.main import main
from chemorep.problem.formula import parse

LINE = small_case("UVany", 1, p=1, u=1, v=1, cells=[10], step=0.1, end=0.3)
pytestmark = pytest.mark.filterwarnings("error")


def test_a_run_prints_and_stores_every_term(tmp_path, capsys):
    case = LINE.vary(constants={"a": 0.1}, signal_reaction="u - a*v", sensitivity="-4/(1 + u^2)")
    chemorep.run(case, tmp_path, progress=True)
    lines = [
        "∂t u = ∇·(∇u + (-4/(1 + u^2))u∇v)",
        "∂t v = ∇·(∇v) + u^p - v + (u - a*v)",
        "with p = 1, a = 0.1",
        "nothing crosses the boundary",
    ]
    assert chemorep.open_run(tmp_path).record["equations"] == lines
    assert "\n  ".join(lines) in capsys.readouterr().out
    assert "x &lt; 0.5" in case.vary(reaction="x < 0.5")._repr_html_()


def test_the_equations_of_a_system_with_walls():
    fields = {
        "n": {"diffusivity": 2, "velocity": ["x"], "sensitivity": {"c": -1}},
        "c": {"diffusivity": 0.5, "reaction": "n", "zero_mean": True},
    }
    case = LINE.vary(
        scheme="SG",
        model=None,
        fields=fields,
        initial={"n": 1},
        walls={"left": {"n": {"outflux": "n"}}},
    )
    assert case.equations().splitlines() == [
        "∂t n = ∇·((2)∇n + (-1)n∇c - n[x])",
        "0 = ∇·((0.5)∇c) + n - (the mean of that reaction), with ∫c = 0",
        "on the wall left, the outward flux of n = n",
        "nothing else crosses the boundary",
    ]


def test_a_key_that_became_a_constant_is_reported_by_a_sweep_each_time(
    tmp_path, in_process, capsys
):
    case = LINE.vary(model={"reaction": "r*u", "constants": {"r": 0.5, "decay_rate": 32}})
    text = (
        write_case(tmp_path / "c.toml", LINE)
        .read_text()
        .replace("[mesh]", "[Model.Constants]\nstatus = 1\ndecay_rate = 32\n[mesh]")
    )
    (tmp_path / "c.toml").write_text(text.replace("[model]", '[model]\nreaction = "status*u/9"'))
    with pytest.warns(UserWarning, match=r"constant decay_rate.*under \[model\], above"):
        chemorep.Simulation(case)
    sweep = ["sweep", str(tmp_path / "c.toml"), "--out", str(tmp_path), "--vary", "status=1,2"]
    with warnings.catch_warnings(action="always"):
        for _ in "computed", "stored":
            assert main(sweep) == 0
            assert "the run {'status': 2}: no formula uses the constant" in capsys.readouterr().err
    table = pd.read_csv(tmp_path / "summary.csv")
    assert list(table["case_status"]) == [1, 2] and set(table["status"]) == {"finished"}
    assert table["cautions"].str.contains("decay_rate").all()
    assert main([*sweep, "--vary", "constants.status=3"]) == 2
    assert "are names of one setting" in capsys.readouterr().err


def test_the_exact_name_comes_first_and_another_case_gets_a_warning():
    both = LINE.vary(constants={"D": 2, "d": 3, "T": 5}, reaction="D + 10*d + 100*T")
    assert chemorep.run(both)["mass_added"].iloc[-1] == pytest.approx(0.3 * 532)
    assert both.vary(D=7).model.constants == {"D": 7, "d": 3, "T": 5}
    with pytest.warns(UserWarning, match="has K, which is not defined, and is taken for k"):
        history = chemorep.run(LINE.vary(constants={"k": 2}, reaction="k/K"))
    assert history["mass_added"].iloc[-1] == pytest.approx(0.3)
    assert list(LINE.vary(reaction="T").slips()) == ["name T"]


def test_a_run_with_constants_in_lower_case_resumes_with_them_as_typed(tmp_path):
    case = LINE.vary(constants={"Dv": 2}, signal_diffusivity="Dv")
    with pytest.warns(UserWarning, match="taken for dv"):
        chemorep.run(case.vary(constants={"dv": 2}, end=0.1), tmp_path)
    assert len(chemorep.run(case, tmp_path, resume=True)) == 4
    assert case.model.constants["dv"] == 2


@pytest.mark.parametrize(
    ("u", "warns"),
    [
        ("rand() < 0.1", True),
        ("1 + rand()*rand()", True),
        ("exp(x)*(1 + rand()/2) + (x < 1)", False),
    ],
)
def test_a_formula_that_is_not_linear_in_its_noise(u, warns):
    assert any("interpolated" in text for text in LINE.vary(u=u).slips().values()) == warns
    assert not LINE.vary(u=u, start="interpolated").slips()


def test_a_sensitivity_that_changes_its_sign():
    case = LINE.vary(
        sensitivity="-(1 - u)", reaction="4*(x < 0.05)", u=0.5, diffusivity=1e-3, v=0.5
    )
    with pytest.warns(ResolutionWarning) as told:
        chemorep.run(case.vary(step=0.02))
    assert any("changed its sign at (0) and t = 0.14" in str(each.message) for each in told)


@pytest.mark.parametrize("scheme", ["UVany", pytest.param("SG", marks=pytest.mark.slow)])
def test_round_off_decides_neither_a_sign_nor_a_switch(scheme):
    crowded = LINE.vary(scheme=scheme, diffusivity="1 - u", sensitivity=0, u="x < 0.5", cells=[20])
    assert chemorep.run(crowded.vary(step=1e-3, end=0.02, tolerance=1e-3))["t"].iloc[-1] == 0.02
    dosed = chemorep.run(LINE.vary(scheme=scheme, reaction="t <= 0.3", end=0.5))
    assert dosed["mass_added"].iloc[-1] == pytest.approx(0.3)


@pytest.mark.slow
def test_a_steep_switch_and_p_near_1_are_solved():
    steep = LINE.vary(
        scheme="UV", reaction="-u/(1 + exp(-1000*(v - 2)))", u="1 + x", method="newton"
    )
    assert chemorep.run(steep)["mass"].iloc[-1] == pytest.approx(1.5)
    near, at = (chemorep.run(small_case("UVany", p=p))["max_u"] for p in (1 + 1e-7, 1))
    np.testing.assert_allclose(near, at, rtol=1e-6)


@pytest.mark.slow
def test_an_interpolated_start_sees_the_lower_side_of_a_seam():
    case = small_case("UVany", box=[1, 1], cells=[8, 8], periodic="x", u="x < 0.5", v=1)
    with warnings.catch_warnings(action="ignore"):
        assert chemorep.Simulation(case.vary(start="interpolated")).rows[0][
            "mass"
        ] == pytest.approx(0.5)


def test_what_people_type(tmp_path, capsys):
    path = write_case(tmp_path / "c.toml", LINE)
    path.write_text(path.read_text().replace("[mesh]", "[model.constants]\nχ = 2\n[mesh]"))
    assert chemorep.load_case(path).vary(sensitivity="χ").model.chi == 2
    assert LINE.vary(seed=2**53 + 1).initial.seed == 2**53 + 1
    assert parse("log10(1000) + log2(8)") == pytest.approx(6)
    path.write_text(write_case(path, LINE).read_text().replace("end = 0.3", "end = 0.25"))
    command = ["run", str(path), "--out", str(tmp_path / "run")]
    assert (main(command), main([*command, "--set", "step=0.05"])) == (2, 0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::chemorep.GuaranteeWarning")
def test_adapt_finds_a_drop_of_the_signal_and_one_beneath_noise():
    drop = "exp(-400*((x - 0.37)^2 + (y - 0.62)^2))"
    case = small_case("UVany", p=1, box=[1, 1], cells=[4, 4], adapt=0.05, u=1, v=1)
    signal = chemorep.Simulation(case.vary(v=f"1 + {drop}", sensitivity=-3))
    assert signal.rows[0]["int_v"] == pytest.approx(1 + np.pi / 400, abs=3e-4)
    noisy = chemorep.Simulation(case.vary(u=f"1 + 0.01*rand() + 5*{drop}"))
    assert noisy.rows[0]["max_u"] == pytest.approx(6, rel=0.05)
    with pytest.warns(ResolutionWarning, match="does not resolve u₀") as told:
        lost = chemorep.Simulation(case.vary(adapt=None, u=f"1 + rand()/9 + 1e4*{drop}^1000"))
    assert list(lost.cautions.values()) == [str(each.message) for each in told]


@pytest.mark.parametrize(("layer", "cells"), [("0.52 < x < 0.58", 1), ("0.45 < x < 0.55", 2)])
def test_a_layer_that_holds_no_whole_cell_gets_a_warning(layer, cells):
    with pytest.warns(ResolutionWarning, match=f"diffusivity: .* a spike of it in {cells} cell"):
        chemorep.run(LINE.vary(diffusivity=f"if({layer}, 1e-4, 1)", u="1 + cos(pi*x)"))


@pytest.mark.parametrize("D", ["x^2", "if(x < 0.55, 1e-4, 1)", "if(0.25 < x < 0.55, 1e-4, 1)"])
def test_a_jump_or_a_zero_of_the_diffusivity_is_no_such_layer(D):
    simulation = chemorep.Simulation(LINE.vary(diffusivity=D))
    simulation.run()
    assert not simulation.cautions


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::chemorep.ResolutionWarning")
def test_adapt_finds_such_a_layer():
    case = LINE.vary(
        diffusivity="if(0.5 < x < 0.6, 1e-4, 1)", sensitivity=0, u="1 + cos(pi*x)", step=0.05, end=1
    )
    found, fine = (
        chemorep.run(each)["min_u"].iloc[-1]
        for each in (case.vary(adapt=0.01), case.vary(cells=[4000]))
    )
    assert found == pytest.approx(fine, rel=0.02)


@pytest.mark.slow
def test_converge_is_not_fooled_by_a_switch_that_all_its_steps_miss():
    table = chemorep.converge(LINE.vary(reaction="t < 0.32", end=0.5), **IN_PROCESS).table
    assert not table.loc["mass", "converging"]
    table = chemorep.converge(
        LINE.vary(reaction="cos(pi*x)*(t <= 0.2)", sensitivity=0), **IN_PROCESS
    ).table
    assert table.loc[["mass", "mass_added"], "converging"].all()


def test_a_key_of_very_many_parts_is_refused(tmp_path):
    (tmp_path / "c.toml").write_text("a." * 40_000 + "a = 1")
    with pytest.raises(InputError, match="more than 20 dotted parts"):
        chemorep.load_case(tmp_path / "c.toml")


@pytest.mark.slow
def test_nested_chains_of_comparisons_run():
    nested = "x"
    for _ in range(30):
        nested = f"0 < ({nested}) < 2"
    assert chemorep.run(LINE.vary(u=nested, reaction=nested))["mass"][0] == pytest.approx(1)
