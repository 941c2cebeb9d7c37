"""The mesh check, and σ·n = 0 on boundaries that are not along the axes."""

import firedrake as fd
import numpy as np
import pytest
from firedrake.mesh import plex_from_cell_list
from support import ALL_SCHEMES, MESHES, STATE, STUDY_MESHES, assert_same_history, small_case

import chemorep
from chemorep.fem.mesh_check import check_mesh
from chemorep.problem.meshes import build_mesh
from chemorep.verification import observed_orders


def mesh_of(points, cells):
    return fd.Mesh(plex_from_cell_list(len(points[0]), cells, points, fd.COMM_WORLD))


@pytest.mark.parametrize(
    ("scheme", "dimension", "degree"),
    [*((s, 2, 1) for s in ALL_SCHEMES), ("US0", 2, 2), ("USeps", 3, 1)],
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


@pytest.mark.parametrize("path", [STUDY_MESHES / "disc0.msh", MESHES / "ball.msh"])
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


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_box_is_right_angled_and_admissible(dimension):
    report = check_mesh(build_mesh(small_case(dimension=dimension)))
    assert (report.right_angled_cells, report.negative_weights, report.reentrant_corners) == (
        report.cells,
        0,
        0,
    )
    assert report.volume == pytest.approx([1, 0.8, 0.48][dimension - 1])


def test_an_edge_between_two_obtuse_angles_voids_the_guarantees():
    kite = [(0, 0), (2, 0), (1, 0.3), (1, -0.3)]
    assert check_mesh(mesh_of(kite, [(0, 2, 3), (1, 2, 3)])).negative_weights == 0
    with pytest.warns(chemorep.GuaranteeWarning, match="negative edge weights"):
        simulation = chemorep.Simulation(
            small_case("UVpos", u=1), mesh=mesh_of(kite, [(0, 1, 2), (0, 1, 3)])
        )
    assert (simulation.mesh_report.negative_weights, simulation.mesh_report.right_angled_cells) == (
        1,
        0,
    )
    assert [g.name for g in simulation.guarantees if g.holds] == ["mass conservation"]


def test_a_reentrant_corner_is_warned_of_and_recorded(tmp_path):
    case = small_case("US0", mesh={"file": STUDY_MESHES / "lshape.msh"}, u="2 + x")
    with pytest.warns(chemorep.GuaranteeWarning, match="wrong limit: use UV"):
        chemorep.run(case, tmp_path)
    record = chemorep.open_run(tmp_path).record
    assert record["mesh"]["reentrant_corners"] == 1
    assert record["guarantees"] == {
        "mass conservation": True,
        "energy decay": True,
        "σ approximates ∇v": False,
    }


def test_a_reentrant_edge_is_found_in_3d():
    box = fd.BoxMesh(2, 2, 3, 2, 2, 1)
    points, cells = box.coordinates.dat.data_ro, box.coordinates.cell_node_map().values
    used, cells = np.unique(
        cells[(points[cells].mean(axis=1)[:, :2] < 1).any(axis=1)], return_inverse=True
    )
    assert check_mesh(mesh_of(points[used], cells.reshape(-1, 4))).reentrant_corners == 3


def test_meshes_on_which_the_schemes_are_not_defined():
    for mesh, message in (
        (fd.UnitSquareMesh(2, 2, quadrilateral=True), "triangles"),
        (fd.UnitIcosahedralSphereMesh(), "surface"),
        (fd.PeriodicUnitIntervalMesh(4), "periodic"),
    ):
        with pytest.raises(chemorep.InputError, match=message):
            chemorep.Simulation(small_case(), mesh=mesh)
