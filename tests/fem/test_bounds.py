import firedrake as fd
import numpy as np
import pytest
import ufl

from chemorep.fem.geometry.bounds import Bounds
from chemorep.model.expression import FUNCTIONS, as_ufl, on_points
from chemorep.problem.formula import parse

X = fd.SpatialCoordinate(fd.UnitSquareMesh(1, 1))
FORMULAS = [
    *(f"{name}(3*x - y)" for name, count in FUNCTIONS.items() if count == 1),
    *(f"{name}(x, y)" for name, count in FUNCTIONS.items() if count == 2),
    *(f"if(x {test} y, x, 2 - y)" for test in ("<", "<=", ">", ">=", "==", "!=")),
    *("x^2", "x^3", "x^-1", "x^-2", "x^p", "2^x", "x*y", "x*x", "x/y", "-x + t"),
    *("0 < x < 1", "x > 0 or not y > 0", "sqrt(x) if x > 0 else 1"),
]


@pytest.mark.parametrize("formula", FORMULAS)
def test_bounds_hold_on_a_box_and_meet_at_a_point(formula):
    tree, random = parse(formula), np.random.default_rng(0)
    bounds = Bounds(as_ufl(tree, X, ufl.variable(fd.Constant(0.3)), fd.Constant(1.5)))
    ends = np.sort(random.normal(size=(2, 2, 2000)), axis=0)
    inside = ends[0] + random.random((2, 2000)) * (ends[1] - ends[0])
    exact = on_points(tree, inside.T, 0.3, 1.5)
    defined = np.isfinite(exact)
    low, high = (bound[defined] for bound in bounds(*ends))
    slack = 1e-12 * (1 + np.abs(exact[defined]))
    assert ((low - slack <= exact[defined]) & (exact[defined] <= high + slack)).all()
    for bound in bounds(inside, inside):
        np.testing.assert_allclose(bound[defined], exact[defined], rtol=1e-9, atol=1e-12)


def test_vectors_are_expanded_and_a_square_is_not_negative():
    offset = X - fd.Constant([1.0, 2.0])
    low, high = Bounds(fd.dot(offset, offset))(np.zeros((2, 1)), np.full((2, 1), 3.0))
    assert (low, high) == (0, 8)
