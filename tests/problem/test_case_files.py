"""Case files as people save them, and bad input through the command line."""

import pytest
from support import MESHES

import chemorep
from chemorep.cli.main import main

CLEAN = """\
# Größe
[model]
p = 1.5
[mesh]
box = [2.0, 1.0]
cells = [4, 3]
[initial]
u = "1 + x"
v = "2.0"
[scheme]
name = "UVeps"
eps = 1e-5
[time]
step = 1e-3
end = 2e-3
"""
BOX = "box = [2.0, 1.0]\ncells = [4, 3]"


def load(tmp_path, content):
    (tmp_path / "case.toml").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    return chemorep.load_case(tmp_path / "case.toml")


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    assert load(tmp_path, CLEAN.replace("\n", newline).encode(encoding)) == load(tmp_path, CLEAN)


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        *(("UVeps", name) for name in ("uveps", "UVε", "UV_eps", " UV-epsilon ")),
        ("[2.0, 1.0]", "[2, 1]"),
        ("[4, 3]", '[4.0, "3"]'),
        ("1e-5", '"1e-5"'),
        ("1e-5", "1e−5"),
        ("1.5", '"3/2"'),
        (CLEAN, f"```toml\n{CLEAN}```\n"),
        ('"2.0"', "2"),
        ('"1 + x"', "“1 + x”"),
        ("[model]\np =", "[Model]\nP\u00a0="),
    ],
)
def test_spellings(tmp_path, clean, typed):
    assert load(tmp_path, CLEAN.replace(clean, typed)) == load(tmp_path, CLEAN)


def test_a_formula_in_an_unknown_code_page_is_not_guessed_at(tmp_path):
    with pytest.raises(chemorep.InputError, match=r"line 8.*UTF-8"):
        load(tmp_path, CLEAN.replace("1 + x", "x²").encode("cp1252"))


@pytest.mark.parametrize(
    ("clean", "typed", "message"),
    [
        ("p = 1.5", "p = 2", "line 3: [model] p: must lie strictly between 1 and 2"),
        ("p = 1.5", "p = 1", "for UVeps, not 1; UV, UVpos, UVany, UZeps, SG take any p ≥ 1"),
        ("p = 1.5", "p = 0.9", "p: must be at least 1"),
        ("p = 1.5", "p = 1.5\ndiffusivity = 0", "line 4: [model] diffusivity: must be greater"),
        ("p = 1.5", "p = 1.5\nsensitivity = -1", "does not take a model with attraction"),
        ("p = 1.5", "p = 1.5\nsignal_diffusivity = -2", "signal_diffusivity: must be at least 0"),
        ("p = 1.5", "p = 1.5\ndecay_rate = -1e-9", "decay_rate: must be at least 0"),
        ("p = 1.5", "p = 1.5\ndecay_rate = inf", "decay_rate: must be a finite"),
        ("p = 1.5", "p = 1.5\nproduction_rate = 0", "a model with no production"),
        ("2e-3", "2e-3\norder = 3", "order: must be from 1 to 2"),
        ("2e-3", "2e-3\norder = 1\ntolerance = 1e-3", "tolerance needs order = 2"),
        ("2e-3", "2e-3\norder = 2\n[output]\nenergy_law = true", "equal steps of order 1"),
        ("2e-3", "2e-3\n[output]\nfields_at = [1.5e-3]", "fields_at: t = 0.0015 is not a mult"),
        ("1 + x", "2 + exp(log(x - 1))", "log of a negative number"),
        ("1 + x", "2 + sqrt(x - 1)^2", "sqrt of a negative number"),
        ('"2.0"', '"1e8 + (x > 1)"', "v: jumps at (1,"),
        ("p = 1.5", "p = nan", "finite"),
        ("p = 1.5", "p = true", "must be a number"),
        ("p = 1.5", "p = 1,5", "line 3: write decimals with a point"),
        ("p = 1.5", 'p = "1,5"', "write decimals with a point"),
        ("p = 1.5", "p = 1.5\np = 1.6", "twice"),
        ("p = 1.5", "p = " + "[" * 5000, "nested"),
        ("[2.0, 1.0]", "[2,5, 1,5]", "1, 2 or 3 lengths"),
        ("1e-5", "1", "eps: must lie strictly between 0 and 1"),
        ("eps = 1e-5", "", "needs eps"),
        ("step = 1e-3", "step = 0", "step: must be greater than 0"),
        ("step = 1e-3", "step = 1e-30", "the limit is"),
        ("2e-3", "2.5e-3", "nearest end times are 0.002 and 0.003"),
        ('"UVeps"', '"UVpso"', "Did you mean 'UVpos'"),
        ('"UVeps"', "UVeps", "double quotes"),
        ('"UVeps"', '"UVpos"\nv_degree = 2', "must be 1"),
        ('"UVeps"', '"UVeps"\nfile = "evil.py"', "cannot load Python"),
        ("cells", "cels", "line 6: [mesh] cels: unknown key 'cels'. Did you mean 'cells'?"),
        ("[time]", "[tiem]", "Did you mean 'time'"),
        ("[time]\n", "", "belongs in [time]"),
        ("[4, 3]", "[4.5, 3]", "whole number"),
        ("[4, 3]", "[1000000, 1000000]", "memory"),
        ("1 + x", "x - 1", "u: is negative, -1, at (0"),
        ('"2.0"', '"1/x"', "v: is not finite"),
        ('"2.0"', '"1 + (x > 1)"', "v: jumps at (1,"),
        ("1 + x", "sqrt(x - 1)", "not finite"),
        ("1 + x", "1 + z", "variables are x, y"),
        ("1 + x", "2x", "line 8: [initial] u: an operator is missing"),
        ("1 + x", "9^9^9", "not a finite"),
        ("# Größe", "#" + "x" * 1_000_000, "the limit for a case file"),
        (BOX, 'file = "absent.msh"', "cannot read"),
        (BOX, f'file = "{MESHES}/bad-quadrilaterals.msh"', "quadrilaterals"),
        ('[initial]\nu = "1 + x"', '[exact]\nu = "1 + x"', "no-flux"),
        ('[initial]\nu = "1 + x"', '[exact]\nu = "1 - 900*t"', "negative"),
    ],
    ids=lambda text: text[:20].replace("\n", " "),
)
def test_bad_input_gets_one_message_and_writes_nothing(tmp_path, capsys, clean, typed, message):
    case = tmp_path / "case.toml"
    case.write_text(CLEAN.replace(clean, typed))
    assert main(["run", str(case), "--out", str(tmp_path / "out")]) == 2
    error = capsys.readouterr().err
    assert message in error
    assert error.count("chemorep:") == 1
    assert list(tmp_path.iterdir()) == [case]


@pytest.mark.slow
def test_conditions_that_are_harmless_run(tmp_path):
    case = load(tmp_path, CLEAN).vary(u="x < 1", v="x if x > 1 else 1")
    assert chemorep.run(case)["int_v"][0] == pytest.approx(2.5)
    assert chemorep.run(case.vary(v="x < 1", v_lumped=True))["int_v"][0] == pytest.approx(1)


def test_vary(tmp_path):
    case = load(tmp_path, CLEAN)
    varied = case.vary(p=1.2, scheme="us0", solver={"tol": 1e-3}, **{"mesh.cells": [8, 6]})
    assert (varied.model.p, varied.scheme.name, varied.solver.tol, varied.mesh.cells) == (
        1.2,
        "US0",
        1e-3,
        (8, 6),
    )
    for change, message in (
        ({"pp": 1}, "Did you mean"),
        ({"name": "x"}, "ambiguous"),
        ({"p": 3}, "between"),
    ):
        with pytest.raises(chemorep.InputError, match=message):
            case.vary(**change)
