"""Observed orders, the checks on them, and the grid convergence index."""

import math
import warnings

import firedrake as fd
import numpy as np
import pytest
from support import small_case

import chemorep
from chemorep.problem.catalogue import FIVE_SCHEMES
from chemorep.verification import (
    check_scheme,
    convergence,
    grid_convergence,
    manufactured_case,
    observed_orders,
)
from chemorep.verification.nested import distance, l2_norm


@pytest.mark.parametrize(
    ("cells", "values", "order", "limit", "percent", "oscillatory"),
    [
        ((18000, 8000, 4500), (6.063, 5.972, 5.863), 1.53, 6.1685, 2.2, False),
        ((18000, 4500, 980), (10.788, 10.725, 10.605), 0.75, 10.8801, 1.1, False),
        ((18000, 4500, 980), (6.0042, 5.9624, 6.0909), 1.51, 6.0269, 0.5, True),
    ],
)
def test_the_worked_examples_of_celik_et_al(cells, values, order, limit, percent, oscillatory):
    found = grid_convergence([count**-0.5 for count in cells], values)
    assert (round(found.order, 2), round(found.extrapolated, 4), round(100 * found.gci, 1)) == (
        order,
        limit,
        percent,
    )
    assert (found.oscillatory, found.divergent) == (oscillatory, False)


def test_grid_convergence_at_its_edges():
    sizes = np.array([1.0, 1.1, 9.0])
    found = grid_convergence(sizes, 5 + 0.3 * sizes**2.5)
    assert (found.order, found.extrapolated) == pytest.approx((2.5, 5))
    for values in ((4, 2, 1), (3, 2, 1), (4, 0, 1), (2, 1, 1)):
        found = grid_convergence((1, 2, 4), values)
        assert found.divergent
        assert math.isnan(found.gci)
    assert grid_convergence((1, 2, 4), (7, 7, 7)).gci == 0
    for sizes, values in (((4, 2, 1), (1, 2, 3)), ((1, 2), (1, 2)), ((1, 2, 4), (1, 2, math.nan))):
        with pytest.raises(chemorep.InputError):
            grid_convergence(sizes, values)


def final_errors(cases):
    return [chemorep.run(case).iloc[-1] for case in cases]


@pytest.mark.parametrize("scheme", [*FIVE_SCHEMES, "UZeps"])
def test_orders_in_space(scheme):
    rows = final_errors(manufactured_case(scheme=scheme, cells=[n, n]) for n in (16, 32))
    for column in rows[0].filter(regex="l2$|h1$").filter(like="error").index:
        (order,) = observed_orders([2, 1], [row[column] for row in rows])
        assert order == (
            pytest.approx(2, abs=0.15) if "l2" in column else pytest.approx(1, abs=0.1)
        ), column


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


MUTANTS = {
    "v has order 2 in L²": """
from chemorep.schemes import positive_power, uv
class WrongExponent(uv.UV):
    def production(self, v_bar):
        return positive_power(self.u, self.p - 0.01) * v_bar * self.nonpolynomial
""",
    "σ has order 2 in L²": """
from firedrake import inner
from chemorep.schemes import us0
class DroppedTerm(us0.US0):
    def sigma_equation(self, sigma, sigma_bar):
        return super().sigma_equation(sigma, sigma_bar) - inner(sigma, sigma_bar) * self.exact
""",
}


@pytest.mark.parametrize("claim", MUTANTS, ids=["exponent", "term"])
def test_the_order_check_can_fail(tmp_path, claim):
    (tmp_path / "mutant.py").write_text(MUTANTS[claim])
    verdicts = check_scheme(tmp_path / "mutant.py", jobs=1, progress=False).set_index("claim")[
        "verdict"
    ]
    assert (verdicts[claim], verdicts["mass is conserved"]) == ("fails", "holds")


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
        convergence(case, over, levels=3, jobs=1, progress=False)
    messages = " ".join(str(w.message) for w in caught if w.category is chemorep.PollutionWarning)
    assert cause in messages if cause else not messages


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


def test_distances_on_nested_meshes(tmp_path):
    snapshots = []
    for refine in (1, 0):
        chemorep.run(small_case(refine=refine, checkpoint_every=0), tmp_path / str(refine))
        snapshot = chemorep.open_run(tmp_path / str(refine)).snapshot()
        snapshots.append(snapshot._replace(u=snapshot.points[:, 0] * (1 + 0.25 * (1 - refine))))
    assert l2_norm(snapshots[0], snapshots[0].u) == pytest.approx(math.sqrt(0.8 / 3))
    assert distance(*snapshots) == pytest.approx(0.25)
