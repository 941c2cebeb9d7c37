"""Observed orders against exact solutions, and the warnings that they are polluted."""

import warnings

import firedrake as fd
import pytest
from support import GALLERY, IN_PROCESS, ROOT, slow_except, small_case

import chemorep
from chemorep.problem.catalogue import FIVE_SCHEMES
from chemorep.schemes.loading import scheme_in
from chemorep.verification import (
    convergence,
    manufactured_case,
    observed_orders,
)


def final_errors(cases):
    return [chemorep.run(case).iloc[-1] for case in cases]


@pytest.mark.parametrize("scheme", slow_except([*FIVE_SCHEMES, "UZeps"], "UV"))
def test_orders_in_space(scheme):
    rows = final_errors(manufactured_case(scheme=scheme, cells=[n, n]) for n in (16, 32))
    for column in rows[0].filter(regex="l2$|h1$").filter(like="error").index:
        (order,) = observed_orders([2, 1], [row[column] for row in rows])
        assert order == (
            pytest.approx(2, abs=0.15) if "l2" in column else pytest.approx(1, abs=0.1)
        ), column


@pytest.mark.slow
@pytest.mark.parametrize("scheme", FIVE_SCHEMES)
def test_orders_in_time(scheme):
    steps = (0.005, 0.0025)
    rows = final_errors(
        manufactured_case("unsteady", 1, scheme=scheme, cells=[1024], step=k) for k in steps
    )
    for column in rows[0].filter(regex="error.*l2").index:
        assert observed_orders(steps, [row[column] for row in rows]) == pytest.approx(
            [1], abs=0.1
        ), column


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "over", "cause"),
    [
        (manufactured_case("smooth", 1), "space", None),
        (manufactured_case("unsteady", 1), "space", "halving the step"),
        (manufactured_case("smooth", 1), "time", "refining the mesh"),
        # The mesh's error has order 2 in L² but 1 in H¹, where that of the steps meets it first.
        (manufactured_case("unsteady", 1, cells=[256], step=0.02), "time", "finest H¹ error"),
        (manufactured_case("smooth", 1, method="picard", tol=0.1), "space", "solver tolerance"),
    ],
)
def test_pollution_is_warned_of(case, over, cause):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        convergence(case, over, levels=3, **IN_PROCESS)
    messages = " ".join(str(w.message) for w in caught if w.category is chemorep.PollutionWarning)
    assert cause in messages if cause else not messages


def test_an_error_in_time_pollutes_the_orders_in_space():
    with pytest.warns(chemorep.PollutionWarning, match="halving the step"):
        convergence(manufactured_case("unsteady"), levels=2, **IN_PROCESS)


@pytest.mark.slow
def test_errors_of_a_solution_given_in_ufl():
    case = small_case(dimension=1, initial=None)
    simulation = chemorep.Simulation(case, exact=lambda x, t: (2 + t * fd.cos(fd.pi * x[0]), 1))
    row = simulation.run().iloc[-1]
    exact = 2 + simulation.t * fd.cos(fd.pi * fd.SpatialCoordinate(simulation.mesh)[0])
    error, dx = simulation.u - exact, fd.dx(degree=8)
    assert row["error_u_l2"] ** 2 == pytest.approx(fd.assemble(error**2 * dx), rel=1e-3)
    assert row["error_u_h1"] ** 2 == pytest.approx(
        fd.assemble((error**2 + error.dx(0) ** 2) * dx), rel=1e-3
    )
    sampled = fd.Function(fd.FunctionSpace(simulation.mesh, "CG", 8)).interpolate(abs(error))
    assert row["error_u_max"] == pytest.approx(sampled.dat.data_ro.max(), rel=0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::chemorep.PollutionWarning")
def test_verify_ties_k_to_h_unless_the_scheme_is_backward_euler():
    case = manufactured_case("smooth", 1, step=0.0125)
    lagged = convergence(
        case, levels=3, scheme=scheme_in(GALLERY["linear_decoupled"]), **IN_PROCESS
    )
    assert lagged["k"].tolist() == [0.0125, 0.0125 / 4, 0.0125 / 16]
    assert lagged["order_u_l2"].iloc[-1] == pytest.approx(2, abs=0.15)
    plain = convergence(case, levels=2, scheme=ROOT / "examples/my_scheme.py", **IN_PROCESS)
    assert plain["k"].nunique() == 1


@pytest.mark.slow
def test_verify_refines_the_tolerance():
    case = manufactured_case("unsteady", 1, cells=2048, step=1e-3, tolerance=1e-3)
    table = convergence(case.vary(max_step=case.time.end), "time", levels=3, **IN_PROCESS)
    assert table["order_u_l2_peak"].iloc[-1] == pytest.approx(2, abs=0.35)
