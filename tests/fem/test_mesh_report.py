"""What the mesh check finds, and the guarantees that follow from it."""

import firedrake as fd
import numpy as np
import pytest
from support import (
    STUDY_MESHES,
    mesh_of,
    small_case,
)

import chemorep
from chemorep.fem.geometry.mesh_check import check_mesh
from chemorep.problem.meshes import build_mesh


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
    quadratic = fd.VectorFunctionSpace(square := fd.UnitSquareMesh(2, 2), "CG", 2)
    for mesh, message in (
        (fd.UnitSquareMesh(2, 2, quadrilateral=True), "triangles"),
        (fd.UnitIcosahedralSphereMesh(), "surface"),
        (fd.Mesh(fd.Function(quadratic).interpolate(square.coordinates)), "curved"),
    ):
        with pytest.raises(chemorep.InputError, match=message):
            chemorep.Simulation(small_case(), mesh=mesh)
