"""A matrix that is kept is the one that Firedrake would assemble, for whatever k and Constants."""

import firedrake as fd
import numpy as np
import pytest
from mpi4py import MPI

from chemorep.fem.assembly import matrices
from chemorep.fem.assembly.linear_form import LinearForm
from chemorep.fem.assembly.pattern import pattern_of

SPACE = fd.FunctionSpace(fd.UnitIntervalMesh(5), "CG", 1)
U, V = fd.TrialFunction(SPACE), fd.TestFunction(SPACE)
# The factors of the mass and the stiffness matrix, and whether their sum is A + B/k.
FACTORS = {
    "Euler": (lambda k, c: (1 / k + c, c), True),
    "a stage": (lambda k, c: (1 / (k / 3), c), True),
    "capped": (lambda k, c: (1 / k, 1 + 100 * fd.min_value(k, 0.02)), False),
    "stabilised": (lambda k, c: (1 / k, c * k), False),
    "shifted": (lambda k, c: (1 / (k + c), 1), False),
}


@pytest.mark.parametrize("name", FACTORS)
def test_it_follows_k_and_the_other_constants(name, monkeypatch):
    (factors, splits), k, c = FACTORS[name], fd.Constant(0.02), fd.Constant(2.0)
    of_mass, of_stiffness = factors(k, c)
    form = (of_mass * U * V + of_stiffness * fd.inner(fd.grad(U), fd.grad(V))) * fd.dx
    kept, assembled, assembler = matrices.KeptMatrix(form, k), [], matrices._assembler
    monkeypatch.setattr(
        matrices, "_assembler", lambda form: lambda: assembled.append(1) or assembler(form)()
    )
    for step, other in ((0.02, 2), (0.03, 2), (1e-3, 2), (7, 2), (1e-9, 2), (7, 5)):
        k.assign(step), c.assign(other)
        expected = fd.assemble(form).petscmat[:, :]
        np.testing.assert_allclose(kept.build()[:, :], expected, atol=1e-14 * expected.max())
        assert float(k) == step
    # The first matrix, the two parts, and the matrix for the new Constant.
    assert len(assembled) == (4 if splits else 6)


@pytest.mark.parametrize(("decay", "assemblies"), [(0, 2), (1, 4)])
def test_a_product_with_b_over_k_is_only_scaled_for_another_k(decay, assemblies, monkeypatch):
    k, c, u = fd.Constant(0.02), fd.Constant(2.0), fd.Function(SPACE)
    u.dat.data[:] = np.arange(6)
    form, assembled, assembler = (c / k + decay) * u * V * fd.dx, [], matrices._assembler
    monkeypatch.setattr(
        matrices, "_assembler", lambda form: lambda: assembled.append(1) or assembler(form)()
    )
    product = LinearForm(form, u, k)
    for step, other in ((0.02, 2), (0.03, 2), (1e-9, 2), (0.02, 2), (7, 5), (7, 5)):
        k.assign(step), c.assign(other)
        np.testing.assert_allclose(product(), fd.assemble(form).dat.data_ro, rtol=1e-14)
    assert len(assembled) == assemblies


def test_meshes_that_compare_equal_have_their_own_patterns():
    meshes = [fd.UnitIntervalMesh(n, comm=MPI.COMM_WORLD.Split(0)) for n in (3, 7)]
    patterns = [pattern_of(fd.FunctionSpace(mesh, "CG", 1)) for mesh in meshes]
    assert [len(pattern.starts) - 1 for pattern in patterns] == [4, 8]
