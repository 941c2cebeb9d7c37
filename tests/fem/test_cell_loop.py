"""Kept kernels against Firedrake's own assembly."""

import firedrake as fd
import numpy as np
import pytest

from chemorep.fem.arrays import store, values
from chemorep.fem.assembly.cell_loop import CellLoop
from chemorep.fem.assembly.kernels import ChangingMatrix, KeptForm


def random_function(space):
    field = fd.Function(space)
    store(field, np.random.default_rng(0).uniform(1, 2, values(field).size))
    return field


@pytest.mark.parametrize(
    ("cells", "family"),
    [
        ((1, 1), "CG"),
        ((4, 2), "CG"),
        ((5, 3), "CG"),
        pytest.param((5, 3), "BDM", marks=pytest.mark.slow),
    ],
)
def test_each_rank_of_form_follows_its_coefficients_and_constants(cells, family):
    mesh, c = fd.UnitSquareMesh(*cells), fd.Constant([2.0, 3.0])
    space = (
        fd.VectorFunctionSpace(mesh, "CG", 2)
        if family == "CG"
        else fd.FunctionSpace(mesh, family, 1)
    )
    w, f = random_function(space), random_function(fd.FunctionSpace(mesh, "DG", 0))
    test, trial, dx = fd.TestFunction(space), fd.TrialFunction(space), fd.dx(degree=3)
    forms = [
        f * fd.inner(fd.grad(a) * c, b) * fd.cos(w[1]) * dx
        for a, b in ((w, w), (w, test), (trial, test))
    ]
    assert all(map(CellLoop.of, forms))
    number, vector, matrix = KeptForm(forms[0]), KeptForm(forms[1]), ChangingMatrix(forms[2])
    c.assign([-1.0, 0.5])
    store(w, values(w) / 2)
    matrix.refill()
    expected = [fd.assemble(form) for form in forms]
    assert number() == pytest.approx(expected[0], abs=1e-9)
    np.testing.assert_allclose(vector(), values(expected[1]), atol=1e-10)
    np.testing.assert_allclose(matrix.matrix[:, :], expected[2].M.values, atol=1e-10)


def test_what_the_loop_cannot_take_is_left_to_firedrake():
    mesh = fd.UnitSquareMesh(2, 2)
    real = fd.Function(fd.FunctionSpace(mesh, "R", 0)).assign(3.0)
    pair = fd.Function(fd.FunctionSpace(mesh, "CG", 1) * fd.FunctionSpace(mesh, "DG", 0))
    pair.assign(2.0)
    for form, expected in ((pair[1] * fd.dx, 2), (real * fd.ds, 12)):
        assert CellLoop.of(form) is None
        assert KeptForm(form)() == pytest.approx(expected)
