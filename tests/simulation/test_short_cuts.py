"""What saves time or memory changes no result."""

import firedrake as fd
import numpy as np
import pytest
from support import COEFFICIENTS, STATE, assert_same_history, small_case

import chemorep
from chemorep.schemes.uveps import UVeps
from chemorep.simulation.data.expressions import formulas_as_ufl
from chemorep.solvers.block import BlockSolver


class TwiceTheProduction(UVeps):
    """It inherits a `nodal_production` that is not its own."""

    uses_model = True

    def production(self, v_bar):
        return 2 * super().production(v_bar)


@pytest.mark.parametrize(
    ("scheme", "changes", "solves"),
    [
        (UVeps, {}, 0),
        pytest.param(
            UVeps, {"v_degree": 2, "method": "picard", "tol": 1e-3}, 0, marks=pytest.mark.slow
        ),
        (UVeps, {"step": 1e-12, "end": 4e-12}, 4),
        (UVeps, {"order": 2}, 4),
        (TwiceTheProduction, {}, 4),
    ],
)
def test_the_v_equation_gives_the_laplacian_only_where_it_is_right(
    scheme, changes, solves, monkeypatch
):
    simulation = chemorep.Simulation(small_case("UVeps", **COEFFICIENTS, **changes), scheme=scheme)
    solved, solve = [], BlockSolver.solve
    monkeypatch.setattr(
        BlockSolver, "solve", lambda self, *a: solved.append(self.equation.name) or solve(self, *a)
    )
    simulation.run()
    assert solved.count("laplacian_v") == solves
    space = simulation.v.function_space()
    expected, test = fd.Function(space), fd.TestFunction(space)
    fd.solve(
        (expected * test + fd.inner(fd.grad(simulation.v), fd.grad(test))) * fd.dx == 0, expected
    )
    assert fd.errornorm(expected, simulation.scheme.laplacian_v) < 1e-10 * fd.norm(expected)


@pytest.mark.slow
@pytest.mark.parametrize(("scheme", "method"), [("UVeps", "auto"), ("UVany", "newton")])
def test_a_run_is_the_same_if_its_mesh_counts_as_large(scheme, method, tmp_path, monkeypatch):
    case = small_case(scheme, dimension=3, method=method, fields_every=1)
    expected = chemorep.run(case)
    monkeypatch.setattr("chemorep.simulation.discretisation.LARGE", 0)
    monkeypatch.setattr("chemorep.fem.derived._BATCH", 25)
    chemorep.run(case.vary(end=2e-3), tmp_path)
    found = chemorep.run(case, tmp_path, resume=True)
    assert_same_history(found, expected, 1e-11, [*STATE, "residual"])
    simulation = chemorep.Simulation(case)
    assert "cell_closure" not in vars(simulation.mesh.topology)
    later = fd.Function(fd.FunctionSpace(simulation.mesh, "CG", 2)).interpolate(simulation.u)
    np.testing.assert_allclose(fd.assemble(later * fd.dx), expected["mass"][0], rtol=1e-12)


def test_matrices_from_the_loop_over_cells_are_firedrake_s(monkeypatch):
    case = small_case("UV", tolerance=1e-3, tol=1e-11, **COEFFICIENTS)
    with monkeypatch.context() as patch:
        patch.setattr("chemorep.fem.assembly.matrices.is_p1", lambda space: False)
        expected = chemorep.run(case)
    monkeypatch.delattr("chemorep.fem.assembly.matrices.assemble")
    assert_same_history(chemorep.run(case), expected, 1e-11, [*STATE, "residual"])


@pytest.mark.parametrize(
    ("u", "degree"), [("2 + cos(7*x)", 8), ("2 + cos(90*x)", 16), ("1 + (x > 0.33)", 16)]
)
def test_only_data_that_a_large_mesh_resolves_get_a_coarser_quadrature(u, degree, monkeypatch):
    case = small_case("UV", dimension=1, cells=[40], u=u)
    expected = chemorep.Simulation(case)
    monkeypatch.setattr("chemorep.simulation.data.expressions.LARGE", 0)
    found = chemorep.Simulation(case)
    assert found.scheme.data.metadata()["quadrature_degree"] == degree
    np.testing.assert_allclose(found.u.dat.data_ro, expected.u.dat.data_ro, rtol=1e-12)


def test_a_matrix_is_filled_again_only_if_its_form_has_changed():
    """v diffuses and decays at constant rates, so only k and its coefficients are in its matrix."""
    case = small_case("SG", 1, sensitivity="-1/(1 + u)", decay_rate=2, end=1)
    simulation = chemorep.Simulation(case)
    of_u, of_v = (block.linear.matrix for block in simulation.solver.blocks)

    def changed():
        before = of_u.stateGet(), of_v.stateGet()
        simulation.advance()
        return of_u.stateGet() != before[0], of_v.stateGet() != before[1]

    simulation.advance()
    assert changed() == (True, False)
    simulation.scheme.k.assign(2 * case.time.step)
    assert changed() == (True, True)
    simulation.scheme.model.decay_rate.assign(3)
    assert changed() == (True, True)


@pytest.mark.parametrize("rate", ["-3", "0.5", "1 - 4*u", "2 - 3000*t"])
def test_a_reaction_that_is_linear_in_its_field_is_taken_implicitly(rate):
    """Uniform fields follow backward Euler for an ODE, whatever the sign of the rate."""
    fields = {
        "u": {"diffusivity": 1, "reaction": 100},
        "w": {"diffusivity": 1, "reaction": f"u + ({rate})*w"},
    }
    history = chemorep.run(
        chemorep.Case(
            fields=fields,
            mesh={"box": [1], "cells": [3]},
            initial={"u": 0.1, "w": 2},
            time={"step": 1e-3, "end": 4e-3},
        )
    )
    t, u = history["t"][1:], history["max_u"][1:]
    r = {"-3": -3, "0.5": 0.5, "1 - 4*u": 1 - 4 * u, "2 - 3000*t": 2 - 3000 * t}[rate]
    w = history["max_w"]
    np.testing.assert_allclose(w.diff()[1:] / 1e-3, u + r * w[1:], rtol=1e-7)


def test_other_numbers_in_the_data_give_the_same_kernel():
    scheme = chemorep.Simulation(small_case("SG", 1)).scheme

    def signature(u):
        scheme.case = scheme.case.vary(u=u)
        return (formulas_as_ufl(scheme, "initial", fd.Constant(0))[0] * fd.dx).signature()

    assert signature("1 + 4*exp(-20*(x - 1)^2)") == signature("2 + 2*exp(-3*(x - 0.5)^2)")
    assert signature("1 + 4*exp(-20*(x - 1)^2)") != signature("1 + 4*exp(-20*(x - 1)^4)")
