"""UVpos and UVany on random data, exponents, steps and meshes."""

import firedrake as fd
import numpy as np
import pytest
from firedrake.mesh import plex_from_cell_list
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.spatial import Delaunay
from support import MESHES, floats, small_case

import chemorep

pytestmark = pytest.mark.filterwarnings("error:.*BROKEN", "ignore:v ≥ 0. NOT guaranteed")


def random_mesh(random, kind):
    """A graded box, turned at random, or a Delaunay mesh of perturbed inner points."""
    if kind == "delaunay":
        side = np.linspace(0, 1, 7)
        points = np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)
        inside = ((points > 0) & (points < 1)).all(axis=1)
        points[inside] += random.uniform(-0.06, 0.06, (inside.sum(), 2))
        return fd.Mesh(plex_from_cell_list(2, Delaunay(points).simplices, points, fd.COMM_WORLD))
    mesh = {1: fd.UnitIntervalMesh, 2: fd.UnitSquareMesh, 3: fd.UnitCubeMesh}[kind](
        *[(20, 6, 3)[kind - 1]] * kind
    )
    points = mesh.coordinates.dat.data.reshape(-1, kind)
    points[:] = (
        points ** random.uniform(0.6, 1.6, kind) @ np.linalg.qr(random.normal(size=(kind, kind)))[0]
    )
    return mesh


def random_field(random, mesh, size):
    """Exactly zero on a random half-space and at random nodes."""
    field = fd.Function(fd.FunctionSpace(mesh, "CG", 1))
    height = mesh.coordinates.dat.data_ro.reshape(field.dat.data.size, -1) @ random.normal(
        size=mesh.geometric_dimension
    )
    kept = (height > np.quantile(height, random.uniform(0, 0.7))) & (
        random.random(len(height)) > 0.2
    )
    field.dat.data[:] = size * random.random(len(height)) * kept
    return field


@pytest.mark.slow
@settings(max_examples=60)
@given(
    seed=st.integers(0, 2**32),
    kind=st.sampled_from([1, 2, 3, "delaunay"]),
    p=st.sampled_from([1, 2, 3]) | floats(1.05, 1.95),
    log_k=floats(-6, 1),
    sizes=st.tuples(st.sampled_from([0.01, 1, 30]), st.sampled_from([0, 1, 100])),
    method=st.sampled_from(["auto", "newton"]),
)
def test_positive_conservative_and_dissipative(seed, kind, p, log_k, sizes, method):
    random, k = np.random.default_rng(seed), 10**log_k
    mesh = random_mesh(random, kind)
    data = [random_field(random, mesh, size) for size in sizes]
    case = small_case("UVpos", p=p, step=k, end=3 * k, method=method)
    simulation = chemorep.Simulation(case, mesh=mesh, initial=lambda x: data)
    assert all(guarantee.holds for guarantee in simulation.guarantees)
    history = simulation.run()
    assert history["min_u"].min() >= 0
    assert history["min_v"].min() >= 0
    stiffness = k / simulation.mesh_report.longest_edge**2
    np.testing.assert_allclose(history["mass"], history["mass"][0], rtol=1e-12 * max(1, stiffness))
    assert history["scheme_energy"].diff().max() <= 1e-13 * history["scheme_energy"][0]


def distorted_mesh(random, dimension):
    """A box with its nodes shaken, then sheared: up to a third of its weights are negative."""
    mesh = fd.UnitSquareMesh(6, 6) if dimension == 2 else fd.UnitCubeMesh(3, 3, 3)
    points = mesh.coordinates.dat.data
    points += random.uniform(-0.12, 0.12, points.shape) / (6 if dimension == 2 else 3)
    points[:, 0] += random.choice([-1, 1]) * random.uniform(0.4, 1.2) * points[:, 1]
    return mesh


def assert_guarantees(history):
    assert history["min_u"].min() >= 0
    np.testing.assert_allclose(history["mass"], history["mass"][0], rtol=1e-11)
    assert history["scheme_energy"].diff().max() <= 1e-12 * history["scheme_energy"][0]


RANDOM_RUNS = {
    "seed": st.integers(0, 2**32),
    "dimension": st.sampled_from([2, 3]),
    "p": st.sampled_from([1, 2, 3]) | floats(1, 3),
    "log_k": floats(-5, 1),
    "sizes": st.tuples(st.sampled_from([0.01, 1, 30]), st.sampled_from([0, 1, 100])),
}


@pytest.mark.slow
@settings(max_examples=60)
@given(**RANDOM_RUNS)
def test_uvany_needs_no_hypothesis(seed, dimension, p, log_k, sizes):
    random, k = np.random.default_rng(seed), 10**log_k
    mesh = distorted_mesh(random, dimension)
    data = [random_field(random, mesh, size) for size in sizes]
    case = small_case("UVany", p=p, step=k, end=3 * k)
    simulation = chemorep.Simulation(case, mesh=mesh, initial=lambda x: data)
    assume(simulation.mesh_report.negative_weights > 0)
    assert [g.name for g in simulation.guarantees if not g.holds] == ["v ≥ 0"]
    assert_guarantees(simulation.run())


@pytest.mark.slow
@settings(max_examples=30)
@given(
    scheme=st.sampled_from(["UVpos", "UVany"]),
    tolerance=st.sampled_from([None, 0.3, 1e-2, 1e-3]),
    **RANDOM_RUNS,
)
def test_order_2_keeps_the_guarantees(scheme, tolerance, seed, dimension, p, log_k, sizes):
    random, k = np.random.default_rng(seed), 10**log_k
    mesh = (distorted_mesh if scheme == "UVany" else random_mesh)(random, dimension)
    data = [random_field(random, mesh, size) for size in sizes]
    case = small_case(scheme, p=p, step=k, end=4 * k, order=2, tolerance=tolerance)
    simulation = chemorep.Simulation(case, mesh=mesh, initial=lambda x: data)
    while simulation.step < 12 and not simulation.finished:
        simulation.advance()
    assert_guarantees(simulation.history)
    assert scheme == "UVany" or simulation.history["min_v"].min() >= 0


@pytest.mark.slow
def test_where_uvpos_lacks_its_hypothesis_the_warning_names_uvany(tmp_path):
    case = small_case("UVpos", u="max(0, x)", v="30*(1 - x)^2")
    with pytest.warns(chemorep.GuaranteeWarning, match="UVany keeps u ≥ 0"):
        assert chemorep.run(case, mesh=str(MESHES / "ball.msh"))["min_u"].min() < 0
    assert_guarantees(chemorep.run(case.vary(scheme="UVany"), tmp_path, mesh=MESHES / "ball.msh"))
    assert chemorep.open_run(tmp_path).case.mesh.file == MESHES / "ball.msh"


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("k", [1e-3, 1])
@pytest.mark.parametrize("scheme", ["UVpos", "UVany"])
def test_the_guarantees_on_one_random_mesh_in_2d(scheme, k, order):
    random = np.random.default_rng(0)
    mesh = (distorted_mesh if scheme == "UVany" else random_mesh)(random, 2)
    data = [random_field(random, mesh, size) for size in (30, 100)]
    case = small_case(scheme, step=k, end=3 * k, order=order)
    simulation = chemorep.Simulation(case, mesh=mesh, initial=lambda x: data)
    assert (simulation.mesh_report.negative_weights > 0) == (scheme == "UVany")
    assert_guarantees(simulation.run())
