"""Meshes that follow the solution."""

import gc
import weakref

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_same_history, floats, slow_except, small_case

import chemorep
from chemorep.cli.main import main
from chemorep.fem.arrays import node_points, values
from chemorep.fem.geometry.refinement import InterpolationErrors, Refinement
from chemorep.problem.meshes import build_mesh
from chemorep.schemes import GENERAL_MODEL
from chemorep.schemes.uvany import UVany

pytestmark = pytest.mark.filterwarnings("error:.*BROKEN", "ignore::chemorep.GuaranteeWarning")
# The cells gather at a growing source of signal in a corner, so the mesh has to follow them.
GATHERING = small_case("UVany", p=1, cells=[5, 4], step=4e-3, end=0.024, adapt=0.03)
GATHERING = GATHERING.vary(u=1, v=0, sensitivity=-1, signal_reaction="2e4*t*exp(-9*(x^2 + y^2))")


def test_the_indicator_is_the_error_of_interpolation_and_a_refinement_keeps_a_field():
    simulation = chemorep.Simulation(small_case("UVany", cells=[10, 8]))
    u, points = simulation.u.copy(deepcopy=True), node_points(simulation.scheme.U)
    u.dat.data[:] = points[:, 0] ** 2
    errors = InterpolationErrors(simulation.scheme.U)(u)
    assert np.median(errors) == pytest.approx(0.1**2 / 4)
    u.dat.data[:] = points @ [2, -3]
    refinement = Refinement(simulation.mesh, np.arange(len(errors)) % 7 == 0)
    assert len(points) < refinement.space.dim() < 3 * len(points)
    carried = values(refinement.carry(u))
    np.testing.assert_allclose(carried, node_points(refinement.space) @ [2, -3], atol=1e-14)


@pytest.mark.parametrize("time", slow_except(["equal", "adaptive"], "equal"))
def test_a_resumed_run_ends_as_a_straight_one(time, tmp_path):
    case = GATHERING.vary(fields_at=[0.012], probes=[[0.1, 0.2]])
    case = case.vary(tolerance=0.03) if time == "adaptive" else case
    straight = chemorep.run(case)
    middle = straight["vertices"][np.isclose(straight["t"], 0.012)].item()
    assert straight["vertices"].iloc[0] < middle < straight["vertices"].iloc[-1]
    with pytest.raises(chemorep.ResolutionError, match=f"max_vertices is {middle}"):
        chemorep.run(case.vary(max_vertices=middle), tmp_path)
    resumed = chemorep.run(case, tmp_path, resume=True)
    assert_same_history(resumed, straight, 1e-9, ["t", "vertices", "max_u", "int_v", "u_probe1"])
    stored = chemorep.open_run(tmp_path)
    assert len(stored.snapshot(t=0.012).points) == middle
    assert stored.record["mesh"]["vertices"] == len(stored.snapshot().points)
    assert stored.mass_drift < 1e-13


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["UV", "UVpos", "UVany"])
def test_it_is_nearer_to_the_limit_than_its_first_mesh(scheme, tmp_path):
    case = GATHERING.vary(scheme=scheme, adapt=0.01, end=0.012, fields_every=1)
    adaptive = chemorep.run(case, tmp_path)["max_u"].iloc[-1]
    first, limit = (chemorep.run(case.vary(adapt=None, refine=n))["max_u"].iloc[-1] for n in (0, 3))
    assert abs(adaptive - limit) < abs(first - limit) / 5
    for flag in ("--mesh", "--animate"):
        assert main(["plot", str(tmp_path), flag]) == 0


@pytest.mark.slow
@pytest.mark.parametrize(("dimension", "examples"), [(2, 8), (3, 3)])
def test_uvany_keeps_its_guarantees_across_refinements(dimension, examples):
    refined = []

    @settings(max_examples=examples)
    @given(
        seed=st.integers(0, 99), chi=floats(2, 6), p=st.sampled_from([1, 1.5]), two=st.booleans()
    )
    def test(seed, chi, p, two):
        case = small_case("UVany", dimension, p=p, sensitivity=chi, order=1 + two)
        case = case.vary(u="max(0, x - 0.2)", step=3e-3, end=9e-3, adapt=0.1 * dimension**2 / 3)
        mesh = build_mesh(case)
        points = mesh.coordinates.dat.data
        points += np.random.default_rng(seed).uniform(-0.04, 0.04, points.shape)
        start = chemorep.Simulation(case.vary(adapt=None), mesh=mesh)
        history = chemorep.run(case, initial=(start.u, start.v))
        assert history["min_u"].min() >= 0
        np.testing.assert_allclose(history["mass"], history["mass"][0], rtol=1e-12)
        assert history["scheme_energy"].is_monotonic_decreasing
        refined.append(history["vertices"].nunique() > 1)

    test()
    assert np.mean(refined) > 0.5


@pytest.mark.slow
def test_what_lies_between_the_vertices_is_found():
    coarse = small_case("UVany", box=[1, 1], cells=[4, 4], u=1, v=1, adapt=0.02, end=1e-3)
    source = chemorep.run(coarse.vary(reaction="exp(-400*((x - 0.37)^2 + (y - 0.61)^2))"))
    assert source["mass_added"][1] == pytest.approx(1e-3 * np.pi / 400, rel=0.05)
    wave = chemorep.Simulation(coarse.vary(u="1 + 0.9*cos(8*pi*x)"))
    assert wave.rows[0]["max_u"] == pytest.approx(1.9, rel=0.05)


@pytest.mark.slow
def test_earlier_meshes_are_let_go():
    simulation, meshes = chemorep.Simulation(GATHERING), weakref.WeakSet()
    while not simulation.finished:
        meshes.add(simulation.mesh.topology)
        simulation.advance()
    gc.collect()
    # Three meshes are enough to show that a refined one is let go too, and not only the first.
    assert simulation.history["vertices"].nunique() > 2
    assert set(meshes) <= {simulation.mesh.topology}


@pytest.mark.slow
def test_a_jump_bounds_the_depth_and_warns():
    """The error at a jump is the same on every mesh, so any small adapt refines to the bound."""
    case = small_case("UVany", u="1*(x < 0.13)", cells=[3, 1], box=[1, 0.3], adapt=0.05)
    with pytest.warns(chemorep.ResolutionWarning, match="as deep as it goes"):
        history = chemorep.run(case.vary(step=1e-9, end=1e-9))
    # The finest cells have the size √0.3/4096, so over 1500 of them line the jump of length 0.3.
    # The graded layers beside it have as many again each, a few wide; a filled box has 1e7.
    assert 1500 < history["vertices"].max() < 30_000


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scheme": "US0"}, "needs scalar fields in P1, and US0 has sigma"),
        ({"scheme": "UV", "v_degree": 2}, "needs v_degree = 1"),
        ({"adapt": 1e-4, "max_vertices": 50}, "initial data cannot be resolved"),
    ],
)
def test_what_it_does_not_take_is_refused(changes, message):
    with pytest.raises(chemorep.InputError, match=message):
        chemorep.Simulation(small_case("UVany", adapt=0.1).vary(**changes))


@pytest.mark.slow
def test_a_user_s_scheme_gets_the_same_meshes_as_ours():
    class Mine(UVany):
        takes_model_with = GENERAL_MODEL

        def setup(self):
            super().setup()
            self.older(self.u_old)

    found, expected = chemorep.run(GATHERING, scheme=Mine), chemorep.run(GATHERING)
    assert_same_history(found, expected, 1e-9, ["vertices", "max_u", "int_v"])
