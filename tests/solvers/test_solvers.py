"""Jacobians, failures, options, and the promise that steps compile and assemble nothing."""

import gc
import weakref

import firedrake as fd
import numpy as np
import pytest
from firedrake.petsc import PETSc
from support import (
    ALL_SCHEMES,
    COEFFICIENTS,
    MESHES,
    STUDY_MESHES,
    assert_same_history,
    slow_except,
    small_case,
)

import chemorep
from chemorep.paper import positivity_case
from chemorep.schemes import Scheme
from chemorep.solvers import methods, stopping
from chemorep.solvers.linear import LinearSolver
from chemorep.solvers.stopping import solve_in_turn
from chemorep.verification import manufactured_case

JACOBIAN_CASES = {
    **{scheme: small_case(scheme) for scheme in ALL_SCHEMES},
    "entropic": small_case("USeps", diffusion="entropic"),
    "UVeps-P2": small_case("UVeps", v_degree=2),
    "US0-exact": small_case("US0", integration="exact"),
    "UVany-3D": small_case("UVany", mesh={"file": MESHES / "ball.msh"}, u=1, p=1, **COEFFICIENTS),
    "UVpos-p3": small_case("UVpos", p=3, **COEFFICIENTS),
    "UVpos-3D": small_case("UVpos", dimension=3),
    "US0-disc": small_case(
        "US0", mesh={"file": STUDY_MESHES / "disc0.msh"}, u="2 + x", v="2 + x*y"
    ),
}


@pytest.mark.parametrize("name", slow_except(JACOBIAN_CASES, *ALL_SCHEMES))
def test_jacobian_passes_a_taylor_test(name):
    system = chemorep.Simulation(JACOBIAN_CASES[name].vary(eps=0.4)).solver.newton.system
    random = np.random.default_rng(2)
    # Values on both sides of ε and 1/ε, and drops of v with and without upwinding.
    x, direction = (
        random.uniform(0.1, 5, system.state.size),
        random.uniform(-1, 1, system.state.size),
    )
    system.state.set(x)
    residual, matrix = system.residual(), system.jacobian()
    vector, slope = matrix.createVecs()
    vector.array[:] = direction
    matrix.mult(vector, slope)
    remainders = []
    for size in (4e-4, 2e-4, 1e-4):
        system.state.set(x + size * direction)
        remainders.append(np.linalg.norm(system.residual() - residual - size * slope.array))
    np.testing.assert_allclose(-np.diff(np.log2(remainders)), 2, atol=0.1)


def test_a_failed_step_raises_and_leaves_the_last_solution():
    case = positivity_case("UVeps", eps=1e-3, cells=[10, 10], v_degree=1, step=0.1, end=0.2)
    simulation = chemorep.Simulation(case)
    before = simulation.u.dat.data_ro.copy()
    with pytest.raises(chemorep.ConvergenceError, match=r"step 1 .* residual .* Try") as caught:
        simulation.run()
    assert (caught.value.step, len(caught.value.history), simulation.step) == (1, 1, 0)
    np.testing.assert_array_equal(simulation.u.dat.data_ro, before)


def test_continuation_solves_the_full_step():
    case = positivity_case(
        "UVeps",
        eps=1e-3,
        cells=[10, 10],
        v_degree=1,
        step=1e-2,
        end=1e-2,
        solver={"method": "newton"},
    )
    plain, continued = (chemorep.Simulation(case.vary(max_iterations=limit)) for limit in (None, 5))
    assert_same_history(continued.run(), plain.run(), 1e-10)
    assert (plain.steps_by_method, continued.steps_by_method) == (
        {"newton": 1},
        {"continuation": 1},
    )


def test_newton_that_cannot_converge_says_so_and_restores_k():
    simulation = chemorep.Simulation(
        small_case(
            "UV", method="newton", petsc={"ksp_type": "cg", "pc_type": "none", "ksp_max_it": 1}
        )
    )
    with pytest.raises(chemorep.ConvergenceError, match="continuation"):
        simulation.advance()
    assert float(simulation.scheme.k) == simulation.case.time.step


@pytest.mark.parametrize(
    "options",
    [
        {"ksp_type": "gmres", "pc_type": "fieldsplit"},
        {"snes_linesearch_type": "bt", "pc_type": "lu"},
    ],
)
def test_petsc_options_reach_newton(options):
    simulation = chemorep.Simulation(small_case("USeps", method="newton", petsc=options))
    assert_same_history(simulation.run(), chemorep.run(small_case("USeps")), 1e-10)
    assert simulation.solver.newton.snes.getKSP().getPC().getType() == options["pc_type"]


def test_petsc_options_reach_a_sweep_and_typos_are_reported():
    with pytest.warns(UserWarning, match="did not use: pc_tipe"):
        simulation = chemorep.Simulation(
            small_case(
                petsc={"v": {"ksp_type": "cg", "ksp_max_it": 1, "pc_tipe": "lu"}}, method="picard"
            )
        )
        with pytest.raises(chemorep.ConvergenceError):
            simulation.advance()
    for options, message in (
        ({"u_ksp_type": "nonsense"}, "PETSc refuses"),
        ({"snes_type": "nonsense"}, "PETSc refuses"),
        ({"w_pc_type": "lu"}, "prefix"),
    ):
        with pytest.raises(chemorep.InputError, match=message):
            chemorep.Simulation(small_case(petsc=options))


@pytest.mark.parametrize("scheme", slow_except(["UV", "USeps", "UVpos"], "UV"))
@pytest.mark.parametrize("method", ["auto", "newton"])
def test_multigrid_and_field_splitting_give_the_direct_solution(scheme, method, monkeypatch):
    case = small_case(scheme, cells=[40, 32], step=0.1, end=0.2, method=method)
    expected = chemorep.run(case)
    monkeypatch.setitem(methods.DIRECT_LIMIT, 2, 0)
    monkeypatch.setattr(
        "chemorep.solvers.linear.methods_for", lambda traits: [methods.krylov(traits)]
    )
    history = chemorep.run(case)
    assert_same_history(history, expected, 1e-9)
    np.testing.assert_allclose(history["mass"], history["mass"][0], rtol=1e-12)
    assert methods.krylov(methods.Traits(10**6, 2, 1, stiffness=600))["pc_type"] == "gamg"


def test_a_loosely_solved_sweep_never_ends_a_step(monkeypatch):
    slacks = []

    def watched_sweep(blocks, slack):
        slacks.append(slack)
        return solve_in_turn(blocks, slack)

    monkeypatch.setattr(
        "chemorep.solvers.linear.methods_for", lambda traits: [methods.krylov(traits)]
    )
    monkeypatch.setattr(stopping, "solve_in_turn", watched_sweep)
    simulation = chemorep.Simulation(small_case("UV", cells=[40, 32], step=0.1, end=2, tol=1e-4))
    while not simulation.finished:
        simulation.advance()
        assert slacks[-1] < stopping.LOOSE
    assert stopping.LOOSE in slacks


@pytest.mark.parametrize("scheme", slow_except(ALL_SCHEMES[:5], "UV"))
def test_200_forced_steps_compile_and_factorise_nothing_after_the_first(scheme, monkeypatch):
    PETSc.Log.begin()
    factorisations = PETSc.Log.Event("MatCholFctrNum")
    at_start = factorisations.getPerfInfo()["count"]
    simulation = chemorep.Simulation(
        manufactured_case("unsteady", scheme=scheme, step=1e-3, end=0.2)
    )
    simulation.advance()
    after_first = factorisations.getPerfInfo()["count"]

    def forbidden(*arguments, **options):
        raise AssertionError("compiled or assembled after the first step")

    for name in (
        "pyop2.global_kernel.load",
        "firedrake.tsfc_interface.compile_form",
        "chemorep.fem.assembly.cell_loop.CellLoop.of",
        "chemorep.fem.assembly.matrices.assemble",
    ):
        monkeypatch.setattr(name, forbidden)
    assert len(simulation.run()) == 201
    assert factorisations.getPerfInfo()["count"] == after_first > at_start
    with pytest.raises(AssertionError, match="compiled"):
        chemorep.Simulation(manufactured_case())


@pytest.mark.parametrize("scheme", ["UV", "UVpos"])
def test_an_earlier_factorisation_serves_a_changing_matrix(scheme, monkeypatch):
    case = small_case(scheme, cells=[12, 10], step=0.05, end=0.2)
    expected = chemorep.run(case)
    monkeypatch.setattr("chemorep.solvers.methods.LAGGED_FROM", 0)
    PETSc.Log.begin()
    factorisations = PETSc.Log.Event("MatLUFactorNum")
    before = factorisations.getPerfInfo()["count"]
    history = chemorep.run(case)
    assert_same_history(history, expected, 1e-10)
    assert 0 < factorisations.getPerfInfo()["count"] - before < history["iterations"].sum() / 3


@pytest.mark.parametrize(
    "changes", [{"method": "picard"}, {"method": "newton"}, {"tolerance": 1e-2}]
)
def test_a_finished_run_is_freed(changes):
    simulation = chemorep.Simulation(small_case("UVeps", **changes))
    simulation.run()
    state = weakref.ref(simulation.solver.state)
    del simulation
    gc.collect()
    assert state() is None


def test_one_failure_of_the_preconditioner_does_not_spoil_later_attempts(monkeypatch):
    case, solve, calls = small_case(dimension=1, method="newton"), LinearSolver.solve, []
    expected, simulation = chemorep.run(case), chemorep.Simulation(case)

    def fail_once(*arguments, **options):
        calls.append(solve(*arguments, **options))
        return len(calls) > 1

    monkeypatch.setattr(LinearSolver, "solve", fail_once)
    assert_same_history(simulation.run(), expected, 1e-10)
    assert simulation.steps_by_method == {"continuation": 1, "newton": 3}


def test_a_tolerance_of_snes_is_said_to_have_no_effect():
    with pytest.warns(UserWarning, match=r"'snes_rtol' has no effect.*\[solver\] tol"):
        chemorep.Simulation(small_case(dimension=1, petsc={"snes_rtol": "1e-3"}))


class Damped(Scheme):
    uses_model = True

    def u_equation(self, u, u_bar):
        speed = fd.sqrt(fd.inner(fd.grad(self.v_old), fd.grad(self.v_old)))
        flux = (1 + fd.CellDiameter(self.mesh) * speed / 4) * fd.grad(u) + u * fd.grad(self.v)
        rate = (u - self.u_old) / self.k
        return rate * u_bar * self.lumped + fd.inner(flux, fd.grad(u_bar)) * self.exact


@pytest.mark.slow
def test_a_change_is_not_judged_by_the_size_of_a_diverged_iterate():
    case = small_case(dimension=1, p=4, u="30*(1 + cos(4*x))/2", v=1, step=10, end=10)
    mass = chemorep.run(case.vary(box=[1], cells=[9]), scheme=Damped)["mass"]
    assert mass[1] == pytest.approx(mass[0], rel=1e-9)
