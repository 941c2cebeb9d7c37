"""Adaptive steps solve their stages only as far as their error needs, unless `tol` is set."""

import numpy as np
import pytest
from firedrake import dx, grad, inner
from support import assert_same_history, slow_except, small_case

import chemorep
from chemorep.problem.description import Description
from chemorep.schemes import Scheme

GROWTH = {"p": 1, "sensitivity": -3, "reaction": "20*u*(1 - u)"}


def adaptive(scheme="UVany", **changes):
    return small_case(scheme, **{"tolerance": 1e-3, "end": 0.05} | changes)


def final_u(case):
    simulation = chemorep.Simulation(case)
    return simulation.run(), simulation.u.dat.data_ro


def test_a_tol_counts_as_set_even_if_it_is_the_default(tmp_path):
    free = adaptive(dimension=1, end=2e-3)
    fixed = free.vary(tol=1e-11)
    assert free.solver.tol == fixed.solver.tol
    for case in (free, fixed):
        chemorep.run(case, folder := tmp_path / str(case.solver.has_tol))
        copies = chemorep.open_run(folder).case, case.vary(p=2), eval(f"chemorep.{case!r}")
        assert [copy.solver.has_tol for copy in copies] == [case is fixed] * 3
    assert not fixed.vary(tol=None).solver.has_tol
    assert Description.of(free, {}).digest() != Description.of(fixed, {}).digest()


@pytest.mark.parametrize(
    ("scheme", "model", "lags"),
    slow_except(
        [
            *((name, {}, lags) for name in ("UVany", "UVeps", "US0") for lags in (False, True)),
            *((name, GROWTH, True) for name in ("UVany", "UV")),
        ],
        ("UVany", {}, True),
        ("UVany", GROWTH, True),
    ),
)
def test_far_fewer_iterations_leave_a_small_part_of_the_error(scheme, model, lags, monkeypatch):
    if lags:  # as on a large mesh, with Krylov methods and the factors of an earlier matrix
        monkeypatch.setattr("chemorep.solvers.methods.LAGGED_FROM", 0)
    case = adaptive(scheme, cells=[24, 20], **model)
    (rough, u), (exact, exact_u) = final_u(case), final_u(case.vary(tol=1e-11))
    converged = final_u(case.vary(tolerance=None, order=2, step=2.5e-4))[1]
    assert rough["iterations"].sum() < 0.6 * exact["iterations"].sum()
    # A stage's tolerance follows the error that its step may have, and not the smaller one that
    # it has. UVeps ends at 4 % of `tolerance`, so the solver's part of that reaches a fifth.
    assert np.linalg.norm(u - exact_u) < 0.25 * np.linalg.norm(exact_u - converged)
    kept = rough["mass"] - rough.get("mass_added", 0)
    assert np.ptp(kept) < 1e-13 * kept[0]


def test_the_sign_is_kept_exactly_next_to_a_vacuum(monkeypatch):
    monkeypatch.setattr("chemorep.solvers.methods.LAGGED_FROM", 0)
    case = adaptive(cells=[24, 20], u="max(0, 9*(x - 0.7))", step=1e-6, tolerance=1e-2, end=0.01)
    history = chemorep.run(case)
    assert history["min_u"].min() >= 0 and np.ptp(history["mass"]) < 1e-13 * history["mass"][0]


class KeepsItsMassOnlyOnceSolved(Scheme):
    def u_equation(self, u, u_bar):
        rate = (u - self.u_old) / self.k + 20 * self.v * (u - self.u)
        return (rate * u_bar + inner(grad(u) + u * grad(self.v), grad(u_bar))) * dx(degree=3)


def test_a_scheme_whose_iterates_lose_mass_is_solved_to_round_off():
    case = adaptive("UV", dimension=1, end=0.01)
    history = chemorep.run(case, scheme=KeepsItsMassOnlyOnceSolved)
    assert np.ptp(history["mass"]) < 1e-10 * history["mass"][0]


def test_a_user_s_own_method_or_options_are_left_alone():
    exact = chemorep.run(adaptive(dimension=1, tol=1e-11))
    options = {"u_ksp_type": "preonly", "u_pc_type": "lu"}
    for solver in ({"method": "newton"}, {"method": "picard"}, {"petsc": options}):
        assert_same_history(chemorep.run(adaptive(dimension=1, solver=solver)), exact, 1e-9)
