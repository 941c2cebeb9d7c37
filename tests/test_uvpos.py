"""UVpos on random data, exponents, steps and admissible meshes."""

import firedrake as fd
import numpy as np
from firedrake.mesh import plex_from_cell_list
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import Delaunay
from support import floats, small_case

import chemorep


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


@settings(max_examples=60)
@given(
    seed=st.integers(0, 2**32),
    kind=st.sampled_from([1, 2, 3, "delaunay"]),
    p=floats(1.05, 1.95),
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
