"""A random formula equals its twin in NumPy, and random text never crashes the parser."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from chemorep import InputError
from chemorep.model.expression import on_points
from chemorep.problem.formula import parse

POINTS = np.random.default_rng(0).uniform(-2, 2, (20, 2))
LEAVES = st.sampled_from(
    [
        ("x", POINTS[:, 0]),
        ("y", POINTS[:, 1]),
        ("2.5", 2.5),
        ("3e-1", 0.3),
        ("π", np.pi),
        ("t", 0.7),
    ]
)
# Each takes three operands, and is defined for all of them.
FORMS = {
    "{0} - {1} - {2}": lambda a, b, c: a - b - c,
    "{0} + {1}*{2}": lambda a, b, c: a + b * c,
    "{0}/(1 + {1}^2)*{2}": lambda a, b, c: a / (1 + b**2) * c,
    "-{0}² × 2^-abs(sin({1}))": lambda a, b, c: -(a**2) * 2 ** -abs(np.sin(b)),
    "max({0}, {1}, tanh({2}))": lambda a, b, c: np.maximum(np.maximum(a, b), np.tanh(c)),
    "-0.37 < {0} <= 1.13 or not {1} > 0.71": lambda a, b, c: (
        1.0 * ((a > -0.37) & (a <= 1.13) | (b <= 0.71))
    ),
    "{1} if {0} > 0.11 else {2}": lambda a, b, c: np.where(a > 0.11, b, c),
    "log10(1 + sqrt(abs({0}))) - atan({1})": lambda a, b, c: (
        np.log10(1 + abs(a) ** 0.5) - np.arctan(b)
    ),
}


def combined(form, *operands):
    texts, values = zip(*operands, strict=True)
    return f"({form.format(*texts)})", FORMS[form](*map(np.asarray, values))


@settings(max_examples=150)
@given(
    st.recursive(
        LEAVES, lambda s: st.builds(combined, st.sampled_from([*FORMS]), s, s, s), max_leaves=20
    )
)
def test_a_formula_equals_its_twin(pair):
    text, expected = pair
    np.testing.assert_allclose(
        on_points(parse(text), POINTS, 0.7), expected + np.zeros(20), 1e-9, 1e-9
    )


PIECES = [*"xyt019.,()^*/+-<>=?:!&|² ", "if ", " else ", "max(", "sin", "rand()", "1e999", "not "]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(PIECES), max_size=30).map("".join) | st.text(max_size=30))
def test_any_text_gives_values_or_an_input_error(text):
    try:
        tree = parse(text)
    except InputError as error:
        assert "\n" in str(error)  # it shows the place
    else:
        assert on_points(tree, np.ones((2, 3)), 0.0, 1.5).shape == (2,)
