"""The sections of a system: what they mean, what is refused, and the commands on them."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from support import SYSTEMS, assert_same_history, small_case

import chemorep
from chemorep import Case, InputError
from chemorep.cli.main import main
from chemorep.problem.description import Description
from chemorep.problem.meshes import build_mesh
from chemorep.storage.snapshot import Snapshot
from chemorep.verification.nested import distance

TEXT = """
[model.constants]
half = "L/2"
L = 2

[Fields.N]
Diffusivity = 0.5
sensitivity = { P = -1 }
reaction = "N*(1 - N)"

[fields.P]
diffusivity = 1
reaction = "N - P"

[walls.Left]
N = { Value = "1 + erf(t)" }

[mesh]
box = ["L"]
origin = ["-half"]
cells = [12]

[initial]
N = "1 + 0.1*randn()"
P = "1 + x^2"

[time]
step = 0.01
end = 0.04

[output]
probes = [[-1]]
fields_every = 2
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "case.toml").write_text(TEXT)
    return tmp_path / "case.toml"


def test_names_keep_their_case_and_constants_size_the_box(path):
    case = chemorep.load_case(path)
    assert (case.field_names, case.scheme.name, case.model.p) == (("N", "P"), "SG", 1)
    assert Case(**json.loads(json.dumps(case.as_dict()))) == case == eval(repr(case))
    x = build_mesh(case.vary(L=6)).coordinates.dat.data_ro
    assert (x.min(), x.max()) == (-3, 3)
    changed = case.vary(**{"fields.N.sensitivity.P": 3, "walls.Left.N.value": 2, "P": 0})
    assert (changed.pde()["N"].sensitivity["P"].number, changed.initial.texts["P"]) == (3, "0.0")
    assert case.pde()["N"].sensitivity["P"].number == -1
    swapped = case.vary(fields=dict(reversed(case.as_dict()["fields"].items())))
    assert Description.of(swapped, {}).digest() != Description.of(case, {}).digest()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fields.N.sensitivity.q": 1}, r"\[fields.N\] sensitivity: unknown field 'q'"),
        ({"fields.N.sensitivity": -1}, "must name each field that it senses"),
        ({"fields.N.difusivity": 1}, "unknown key 'difusivity'. Did you mean 'diffusivity'"),
        ({"fields.N.diffusivity": None}, r"\[fields.N\] diffusivity: is missing"),
        ({"fields.N.diffusivity": -1}, "must be at least 0"),
        ({"fields.N.velocity": ["N"]}, "unknown name 'N'"),
        ({"fields.N.velocity": [1, 2]}, r"velocity: needs 1 component"),
        ({"fields.P.reaction": "N", "fields.P.elliptic": True}, "nothing pins P.* zero_mean"),
        (
            {"fields.P.reaction": 0, "fields.P.elliptic": True, "walls.Left.P.outflux": "0*P"},
            "nothing pins P",
        ),
        ({"walls.all.N.outflux": 0}, r"\[walls.Left\] N: has no effect"),
        ({"fields.P.zero_mean": True}, "nothing else pins"),
        ({"fields.half.diffusivity": 1}, "'half' is used twice, for a field and a constant"),
        ({"fields.max_N.diffusivity": 1}, "used twice, for a field and a column"),
        ({"fields.x.diffusivity": 1}, "has a meaning in formulas"),
        ({"fields.c.diffusivity": 1}, r"\[initial\] c: is missing"),
        ({"initial.c": 1}, r"\[initial\] c: unknown key"),
        ({"diffusivity": 1}, "with .fields., each field has its own"),
        ({"walls.Left.n.value": 1}, "unknown field 'n'. Did you mean 'N'"),
        ({"walls.Left.N.value": -1}, "at least 0, since N is a density"),
        ({"walls.Left.N.outflux": 1}, "either value or outflux"),
        ({"walls.Left.N": 1}, "must be . value = "),
        ({"walls.top.N.value": 1}, "unknown wall 'top'"),
        ({"walls.Left.where": "x > 7"}, r"\[walls.Left\]: selects nothing"),
        ({"periodic": "x", "P": 1}, "A periodic side is no wall"),
        ({"symmetry": "polar"}, "this mesh has x < 0"),
        ({"symmetry": "polar", "origin": None}, "nor is the axis"),
        ({"symmetry": "axial"}, '"polar" or "spherical" for an interval'),
        ({"symmetry": "polar", "periodic": "x"}, "cannot be periodic"),
        ({"scheme": "UVany"}, "UVany does not take a model with fields; SG does"),
        ({"L": "2*half"}, "in a circle"),
        ({"L": -1}, "box: must lie strictly between"),
        ({"disc": 1}, "disc takes the place of box"),
    ],
)
def test_bad_input_is_refused_with_its_cause(path, changes, message):
    with pytest.raises(InputError, match=message):
        chemorep.Simulation(chemorep.load_case(path).vary(**changes))


def test_an_error_names_its_line(path):
    path.write_text(TEXT.replace("N - P", "N - Q"))
    with pytest.raises(InputError, match=r"line 13: \[fields.P\] reaction: unknown name"):
        chemorep.load_case(path)


def test_the_other_schemes_refuse_walls_and_symmetry_by_name():
    for part, change in (("walls", {"all": {"u": {"value": 1}}}), ("symmetry", "polar")):
        with pytest.raises(InputError, match=f"UV does not take a model with {part}; SG does"):
            small_case("UV", 1, **{part: change})


def test_a_released_constant_may_have_the_name_of_a_new_key_or_function():
    case = small_case(constants={"origin": 1, "erf": 2}, u="origin + erf").vary(origin=3)
    assert (case.model.constants["origin"], case.mesh.origin) == (3, None)


@pytest.mark.slow
def test_a_disc_and_normal_noise():
    case = small_case("SG", mesh={"disc": 2, "cells": [30]}, u="9 + randn()", start="interpolated")
    simulation = chemorep.Simulation(case.vary(v=1))
    report, u = simulation.mesh_report, simulation.u.dat.data_ro
    assert (report.volume, report.negative_weights) == (
        pytest.approx(90 * 4 * np.sin(np.pi / 90)),
        0,
    )
    assert [u.mean(), u.std()] == pytest.approx([9, 1], abs=0.06)


def test_a_system_is_run_resumed_and_drawn(path, tmp_path, capsys):
    run = ["run", str(path), "--out", str(out := tmp_path / "run")]
    assert main([*run, "--set", "end=0.02"]) == 0
    assert main([*run, "--resume"]) == 0
    text = capsys.readouterr().out
    assert "the wall Left has 1 facet, at (-1)" in text and "P attracts N" in text
    stored, expected = chemorep.open_run(out), chemorep.run(chemorep.load_case(path))
    assert_same_history(stored.history, expected, 1e-12, expected.columns)
    assert stored.history["N_probe1"].iloc[-1] == pytest.approx(1.04511, abs=1e-5)
    assert (
        stored.snapshot().fields["P"].max()
        == stored.snapshot().P.max()
        == expected["max_P"].iloc[-1]
    )
    assert stored.mass_drift < 1e-13 and stored.record["format"] == 3
    assert b'Name="N"' in next(out.glob("fields/**/*.vtu")).read_bytes()
    assert main(["plot", str(out)]) == 0


@pytest.mark.slow
def test_a_system_is_swept_converged_and_filmed(path, tmp_path, in_process):
    sweep = ["sweep", str(path), "--out", str(tmp_path / "s"), "--vary", "fields.N.diffusivity=1,2"]
    assert main(sweep) == 0
    table = pd.read_csv(tmp_path / "s/summary.csv")
    assert table["inflow_N"].nunique() == 2
    folders = [str(tmp_path / "s" / folder) for folder in table["folder"]]
    assert main(["plot", *folders, "--out", str(tmp_path / "both.png")]) == 0
    assert main(["plot", folders[0], "--animate"]) == 0
    assert main(["converge", str(SYSTEMS["ball"]), "--out", str(tmp_path / "c")]) == 0
    table = pd.read_csv(tmp_path / "c/convergence.csv", index_col="quantity")
    assert table.loc["added_c", "order_space"] == pytest.approx(2, abs=0.2)


@pytest.mark.slow
def test_the_error_bar_on_a_disc_covers_that_of_its_polygon(tmp_path, in_process):
    case = small_case("SG", mesh={"disc": 1, "cells": [3]}, u="1 + x^2", v=1)
    mass = chemorep.converge(case, tmp_path, progress=False).table.loc["mass"]
    assert abs(mass["value"] - 1.25 * np.pi) < mass["uncertainty"] < 0.5


def line(**sections):
    return Case(
        **{"mesh": {"box": [1], "cells": [10]}, "time": {"step": 0.01, "end": 0.04}} | sections
    )


def test_a_field_or_a_constant_may_be_called_like_eulers_number():
    fields = {"E": {"diffusivity": 1, "reaction": "-E"}, "u": {"diffusivity": 1, "reaction": "Pi"}}
    case = line(model={"constants": {"Pi": 2}}, fields=fields, initial={"E": 10, "u": 0})
    simulation = chemorep.Simulation(case)
    last = simulation.run().iloc[-1]
    assert (last["int_E"], last["int_u"]) == pytest.approx((10 / 1.01**4, 0.08))
    assert simulation.u is simulation.fields["u"]
    assert case.model.constants.get("pI") == 2 and "pI" in case.model.constants


def test_paraview_gets_a_greek_name_spelt_out(tmp_path):
    case = line(fields={"ψ": {"diffusivity": 1}}, initial={"ψ": 1}, output={"fields_every": 4})
    chemorep.run(case, tmp_path)
    assert b'Name="(psi)"' in next(tmp_path.rglob("*.vtu")).read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize(("D", "size"), [("1 - n", 0.1), ("n", 1e9), ("exp(-30*n)", 1e-3)])
def test_zero_mean_with_a_diffusivity_that_depends_on_a_field(D, size):
    fields = {"n": {"diffusivity": 1}, "c": {"diffusivity": D, "reaction": "n", "zero_mean": True}}
    history = chemorep.run(line(fields=fields, initial={"n": f"{size}*(2 + cos(pi*x))"}))
    assert (history["int_c"].abs() < 1e-9 * history["max_c"]).all()


@pytest.mark.slow
@pytest.mark.parametrize(("end", "is_cut"), [(0.45, True), (0.5, False)])
def test_adapt_warns_of_a_wall_that_ends_inside_a_facet(end, is_cut):
    case = line(
        mesh={"box": [1, 1], "cells": [4, 4], "adapt": 0.02},
        fields={"n": {"diffusivity": 1}},
        walls={"pore": {"where": f"x == 0 and 0.25 < y < {end}", "n": {"outflux": -10}}},
        initial={"n": 1},
    )
    with warnings.catch_warnings(action="ignore"):
        cautions = chemorep.Simulation(case).cautions
    assert ("ends inside a facet" in str(cautions)) == is_cut


def test_a_distance_has_the_radial_factor():
    r, cells = np.linspace(0, 1, 201), np.arange(200)[:, None] + [0, 1]
    one, other = (Snapshot.of(0, r[:, None], cells, {"n": n}) for n in (1 + 0 * r, 1 + r))
    assert distance(one, other, "n", "spherical") == pytest.approx((3 / 5) ** 0.5, rel=1e-4)
