"""Right codes pass. Wrong ones fail, and the audit names their fault or nothing."""

import math

import pytest
from audited import audited, missed
from support import slow_except

GENERAL = {
    "diffusivity": "0.3 + 0.2*u + 0.3*x",
    "sensitivity": "-chi/(1 + v)",
    "reaction": "r*u*(1 - u/K)*(1 + 10*t)",
    "signal_reaction": "-u*v",
    "constants.chi": 3,
    "constants.r": 2,
    "constants.K": 1.2,
}
ONE_D = {"dimensions": [1]}
UNIT_SQUARE = {"square": True, "fixed": ["box"], "box": [1, 1]}
RIGHT = {
    "upwind in 1D": ("upwind", {}, ONE_D),
    "upwind at vertices": ("upwind vertices", {}, {}),
    "central": ("", {}, UNIT_SQUARE),
    "Heun at vertices": ("heun vertices", {}, {}),
    "implicit upwind": ("implicit upwind", {}, ONE_D),
    "midpoint rule at vertices": ("midpoint vertices", {}, ONE_D),
    "periodic averages": ("periodic averages", {}, {}),
    "formulas": ("heun", GENERAL, {}),
    "3D": ("upwind", {}, {"dimensions": [3]}),
    "a consumed, elliptic signal": (
        "elliptic",
        {"elliptic_signal": True, "signal_reaction": "-u*v"},
        ONE_D,
    ),
    "volume filling": ("", {"diffusivity": "1 - u"}, ONE_D),
    "physical units": (
        "",
        {"diffusivity": 4e-10, "sensitivity": -2e-9, "signal_diffusivity": 9e-10, "decay_rate": 0},
        ONE_D
        | {"box": [1e-3], "fixed": ["box", "diffusivity", "sensitivity", "signal_diffusivity"]},
    ),
}


@pytest.mark.parametrize("name", slow_except(RIGHT, "upwind in 1D"))
def test_a_right_code_passes(tmp_path, name):
    options, model, code = RIGHT[name]
    table = audited(tmp_path, options, model=model, **code)
    assert (missed(table), table.attrs["diagnosis"]) == ({}, {}), table.to_string()
    assert (tmp_path / "out/diagnosis.csv").read_text() == "term,factor\n"


DRIFT, LOOP = "velocity = -(chi + chi_next) / 2", "for axis, h in enumerate(widths):"
WALL = "np.moveaxis(flux, axis, 0)[-1] *= periodic"
# The options, the bug, and the term with its factor. The audit runs with δ = 0.4 and p = 1.5.
BUGS = {
    "production 2 % off": (
        "",
        {'dv = problem["production_rate"]': 'dv = 1.02 * problem["production_rate"]'},
        {"production_rate": 1.02},
    ),
    "χ 2 % off, below the error of upwinding": (
        "upwind",
        {DRIFT: f"{DRIFT} * 0.98"},
        {"sensitivity": 0.98},
    ),
    "the sign of χ": ("upwind vertices", {DRIFT: f"{DRIFT} * -1"}, {"sensitivity": -1}),
    "half the drift along y": (
        "heun",
        {DRIFT: f"{DRIFT} / (1 + axis)"},
        {"sensitivity along y": 0.5},
    ),
    "δ left out": (
        "heun",
        {'problem["signal_diffusivity"] * ': "0.7 * "},
        {"signal_diffusivity": 0.7 / 0.4},
    ),
    "no decay": ("upwind", {' - problem["decay_rate"] * v': ""}, {"decay_rate": 0}),
    "p ignored": ("", {' ** problem["p"]': ""}, {"p": 1 / 1.5}),
    "Heun's mean forgotten": (
        "heun",
        {"(w + new + k * rates(*new, t + k)) / 2": "new + k * rates(*new, t + k)"},
        {"time": 2},
    ),
    "χuΔv dropped": (
        "",
        {
            "    return np.array([du, dv])": "    laplacian = (dv - made) / 0.4"
            "\n    return np.array([du - chi * u * laplacian, dv])",
            f"    {LOOP}": f"    made = dv.copy()\n    {LOOP}",
        },
        {"χuΔv in the drift": 0},
    ),
    "widths swapped": (
        "",
        {LOOP: LOOP.replace("widths", "widths[::-1]")},
        {"swapped axes": math.nan},
    ),
    "columns swapped": (
        "",
        {"points.reshape(-1, len(box))": "points.reshape(-1, len(box))[:, ::-1]"},
        {"swapped axes": math.nan},
    ),
    "periodic walls": ("", {WALL: "pass"}, {"periodic walls": math.nan}),
    "one step too many": (
        "upwind",
        {"range(steps)": "range(steps + 1)"},
        {"one step too many": math.nan},
    ),
    "a leaking wall": ("", {WALL: "np.moveaxis(flux, axis, 0)[-1] = -0.5"}, {}),
    "whole cells on the walls": ("vertices", {"(h * shares[axis])": "h"}, {}),
    "a one-sided flux": ("", {"(u + u_next) / 2": "u"}, {}),
    "two wrong terms": (
        "",
        {DRIFT: f"{DRIFT} * 1.1", '"decay_rate"] * v': '"decay_rate"] * v * 1.3'},
        {},
    ),
    "decay of the wrong field": ("upwind", {'"decay_rate"] * v': '"decay_rate"] * u'}, {}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", BUGS)
def test_a_bug_fails_and_is_named_rightly_or_not_at_all(tmp_path, name):
    options, bug, expected = BUGS[name]
    table = audited(tmp_path, options, bug)
    assert "fails" in missed(table).values(), table.to_string()
    assert table.attrs["diagnosis"] == pytest.approx(expected, abs=2e-3, nan_ok=True)
    if name == "a leaking wall":
        assert "lies at the boundary" in "".join(table["advice"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "model", "bug", "expected"),
    [
        (
            "heun",
            GENERAL,
            {"if isinstance(": 'problem["K"] = 1\n    if isinstance('},
            {"K": 1 / 1.56},
        ),
        (
            "elliptic",
            {"elliptic_signal": True, "signal_reaction": "x*u"},
            {'dv += term("signal_reaction"': 'dv += 1.05 * term("signal_reaction"'},
            {"signal_reaction": 1.05},
        ),
    ],
    ids=["a constant", "an elliptic signal"],
)
def test_a_term_of_the_general_model_is_named(tmp_path, options, model, bug, expected):
    table = audited(tmp_path, options, bug, model, dimensions=[1])
    assert table.attrs["diagnosis"] == pytest.approx(expected, abs=2e-3)
