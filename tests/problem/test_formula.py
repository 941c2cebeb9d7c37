import firedrake as fd
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import floats

from chemorep import InputError
from chemorep.model.expression import as_ufl, on_points
from chemorep.problem.formula import parse

X, Y = 0.5, 0.25
MEANINGS = {
    "2^3^2 + x": 512 + X,
    "-x^2": -(X**2),
    "2**-x": 2**-X,
    "1 − x – y": 1 - X - Y,
    "x/y/4*3": X / Y / 4 * 3,
    "sin(π*x) × Cos(PI*y)": np.cos(np.pi * Y),
    "x² + y³": X**2 + Y**3,
    "1e-1 + .5 + 2.E+1*x": 10.6,
    "max(0, x - 1) + min(x, y, 3) + abs(-x)": Y + X,
    "max(0,x)": X,
    "(x < 1)*3 + (0 < y <= 0.1)": 3,
    "1 if x > 1 or not y > 1 else 2": 1,
    "x ≥ 1 ? 1 : y == 0.25 && x != 0 ? 2 : 3": 2,
    "if(x > y, ln(e^x), 0) + conditional(0, 1, 2)": X + 2,
    "pow(x, y) + atan2(y, x) + sqrt(x)*tanh(y)": X**Y + np.arctan2(Y, X) + X**0.5 * np.tanh(Y),
}


@pytest.mark.parametrize("text", MEANINGS)
def test_meaning_on_arrays_and_in_ufl(text):
    assert on_points(parse(text), np.array([[X, Y]]))[0] == pytest.approx(MEANINGS[text])
    x = fd.SpatialCoordinate(fd.UnitTriangleMesh())
    assert as_ufl(parse(text), x, 0.0, 1.5)((X, Y)) == pytest.approx(MEANINGS[text])


@pytest.mark.parametrize(
    ("text", "message", "column"),
    [
        ("2x", "operator is missing", 1),
        ("(1 + x)(2)", "operator is missing", 7),
        ("1,5 + x", "decimal comma", 1),
        ("exp(0,5*x)", "decimal comma", 5),
        ("max(0,5, x)", "decimal comma", 5),
        ("1 + xy", r"x\*y", 4),
        ("coss(x)", "Did you mean 'cos'", 0),
        ("sin x", "brackets", 4),
        ("(x", "expected '\\)'", 2),
        ("", "expected a number", 0),
        ("x/0", "division by zero", 0),
        ("9^9^9", "not a finite", 1),
        ("sqrt(-1)", "not a finite", 0),
        ("__import__('os')", "unknown name", 0),
        ("x.real", "unexpected", 1),
    ],
)
def test_a_message_shows_the_place(text, message, column):
    with pytest.raises(InputError, match=message) as caught:
        parse(text)
    assert str(caught.value).splitlines()[-1] == " " * (4 + column) + "^"


def test_limits():
    assert on_points(parse("+".join(["x"] * 2400)), np.array([[X]]))[0] == 1200
    assert parse("(" * 35 + "x" + ")" * 35) == "x"
    for text in (
        "(" * 900 + "x",
        "-" * 900 + "x",
        "x^" * 900 + "x",
        "not " * 900 + "x",
        "x?x:" * 900,
    ):
        with pytest.raises(InputError, match="nested"):
            parse(text)
    with pytest.raises(InputError, match="limit is 5000"):
        parse("x+" * 3000)


PIECES = [
    *"xyp0129.,e+-*/^()<>=?:&| π²−",
    "**",
    "max(",
    "sin(",
    "log(",
    " if ",
    " else ",
    "not ",
    "1e308",
]


@settings(max_examples=1500)
@given(st.text(max_size=20) | st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
def test_any_text_is_parsed_or_refused(text):
    try:
        tree = parse(text, ("x", "y", "p"))
    except InputError as error:
        assert str(error).endswith("^")
    else:
        assert on_points(tree, np.ones((3, 2)), p=1.5).shape == (3,)


def combined(parts):
    operations = {"+": np.add, "-": np.subtract, "*": np.multiply, "<": lambda a, b: float(a < b)}
    return st.tuples(parts, st.sampled_from(list(operations)), parts).map(
        lambda t: (f"({t[0][0]}) {t[1]} ({t[2][0]})", operations[t[1]](t[0][1], t[2][1]))
    )


@settings(max_examples=200)
@given(
    st.recursive(
        st.just(("x", X)) | floats(-9, 9).map(lambda v: (repr(v), v)), combined, max_leaves=12
    )
)
def test_random_formulas_keep_their_value(formula):
    text, value = formula
    assert on_points(parse(text), np.array([[X]]))[0] == pytest.approx(value)
