"""σ·n = 0, and whole runs, on boundaries that are not along the axes."""

import firedrake as fd
import numpy as np
import pytest
from support import (
    ALL_SCHEMES,
    MESHES,
    STATE,
    STUDY_MESHES,
    assert_same_history,
    mesh_of,
    slow_except,
    small_case,
)

import chemorep
from chemorep.problem.meshes import build_mesh
from chemorep.verification import observed_orders


@pytest.mark.parametrize(
    ("scheme", "dimension", "degree"),
    slow_except([*((s, 2, 1) for s in ALL_SCHEMES), ("US0", 2, 2), ("USeps", 3, 1)], ("US0", 2, 1)),
)
def test_a_rotated_box_gives_the_same_history(scheme, dimension, degree):
    case = small_case(scheme, dimension, sigma_degree=degree)
    histories = []
    for rotation in (
        np.eye(dimension),
        np.linalg.qr(np.random.default_rng(3).normal(size=(dimension,) * 2))[0],
    ):
        mesh = build_mesh(case)
        mesh.coordinates.dat.data[:] = mesh.coordinates.dat.data_ro @ rotation.T

        def initial(x, rotation=rotation):
            back = fd.dot(fd.Constant(rotation.T.copy()), x)
            return 0.1 + 3 * back[0] ** 2 + 2 * back[1] ** 2, 4 + 3 * fd.cos(3 * back[0] + back[1])

        histories.append(chemorep.run(case, mesh=mesh, initial=initial))
    assert_same_history(*histories, 1e-8, [*STATE, "residual"])


@pytest.mark.slow
def test_us0_converges_to_uv_on_a_disc():
    distances = []
    for level in range(3):
        mesh = build_mesh(small_case(mesh={"file": STUDY_MESHES / f"disc{level}.msh"}))
        case = small_case(u="3 + 2*x + y^2", v=1, step=0.02, end=0.1)
        plain, sigma = (
            chemorep.Simulation(case.vary(scheme=name), mesh=mesh) for name in ("UV", "US0")
        )
        plain.run()
        sigma.run()
        distances.append(fd.errornorm(plain.u, sigma.u))
    assert (observed_orders([4, 2, 1], distances) > 1.7).all()


@pytest.mark.parametrize(
    "path",
    slow_except([STUDY_MESHES / "disc0.msh", MESHES / "ball.msh"], STUDY_MESHES / "disc0.msh"),
)
def test_sigma_slides_along_a_curved_boundary(path):
    simulation = chemorep.Simulation(small_case("US0", mesh={"file": path}, u=1, v="2 + x"))
    simulation.advance()
    points, sigma = simulation.mesh.coordinates.dat.data_ro, simulation.sigma.dat.data_ro
    equator = (np.linalg.norm(points, axis=1) > 0.999) & (np.abs(points[:, 0]) < 0.5)
    assert np.median(sigma[equator, 0]) > 0.7
    assert np.abs((sigma * points).sum(axis=1)[equator]).max() < 0.1


def test_sigma_vanishes_at_a_sharp_tip():
    mesh = mesh_of(
        [(0, 0), (1, -0.1), (1, 0.1), (2, -0.2), (2, 0.2)], [(0, 1, 2), (1, 3, 4), (1, 4, 2)]
    )
    simulation = chemorep.Simulation(small_case("US0", u=1, v="x"), mesh=mesh)
    x, sigma = mesh.coordinates.dat.data_ro[:, 0], simulation.sigma.dat.data_ro
    np.testing.assert_allclose(sigma[x != 1], 0, atol=1e-14)
    assert (sigma[x == 1, 0] > 0.5).all()
