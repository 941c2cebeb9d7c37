"""Files written by Gmsh itself: see make_meshes.py."""

import meshio
import numpy as np
import pytest
from support import MESHES, STUDY_MESHES, assert_same_history, small_case

import chemorep
from chemorep.fem.mesh_check import check_mesh
from chemorep.problem.meshes import build_mesh
from chemorep.problem.meshfile import read_mesh

PLAIN = MESHES / "square-41.msh"


def history_on(path):
    return chemorep.run(small_case("USeps", mesh={"file": path}))


@pytest.mark.parametrize("path", sorted(MESHES.glob("square-*.msh")), ids=lambda path: path.stem)
def test_every_way_of_saving_the_square_gives_one_history(path):
    history = history_on(path)
    assert history["mass"][0] == pytest.approx(0.1 + 1 + 1)
    assert_same_history(history, history_on(PLAIN), 1e-10)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_text_mesh_saved_on_windows(tmp_path, encoding):
    (tmp_path / "a.MSH").write_bytes(PLAIN.read_text().replace("\n", " \r\n").encode(encoding))
    for found, expected in zip(read_mesh(tmp_path / "a.MSH"), read_mesh(PLAIN), strict=True):
        np.testing.assert_array_equal(found, expected)


def test_other_formats_and_dimensions(tmp_path):
    points, cells = read_mesh(PLAIN)
    meshio.write(
        tmp_path / "a.vtu", meshio.Mesh(np.pad(points, ((0, 0), (0, 1))), {"triangle": cells})
    )
    assert_same_history(history_on(tmp_path / "a.vtu"), history_on(PLAIN), 1e-12)
    assert [
        read_mesh(STUDY_MESHES / f"{name}.msh")[0].shape[1] for name in ("interval", "cube")
    ] == [1, 3]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("quadrilaterals", "quadrilaterals"),
        ("curved", "curved"),
        ("parametric", "SaveParametric"),
        ("surface", "surface in 3D"),
        ("outline", "Physical Surface"),
    ],
)
def test_unusable_meshes(name, message):
    with pytest.raises(chemorep.InputError, match=message):
        read_mesh(MESHES / f"bad-{name}.msh")


def test_flat_cells(tmp_path):
    mesh = meshio.Mesh(
        [(0, 0, 0), (1, 0, 0), (2, 0, 0), (0, 1, 0)], {"triangle": [(0, 1, 2), (0, 1, 3)]}
    )
    meshio.write(tmp_path / "a.vtu", mesh)
    with pytest.raises(chemorep.InputError, match=r"flat.*\(1, 0\)"):
        read_mesh(tmp_path / "a.vtu")


@pytest.mark.parametrize("name", ["41", "22", "41-binary", "22-binary"])
def test_cut_off_files(tmp_path, name):
    data = (MESHES / f"square-{name}.msh").read_bytes()
    for length in range(20, len(data) - 3, 97):
        (tmp_path / "a.msh").write_bytes(data[:length])
        with pytest.raises(chemorep.InputError, match="cut off"):
            read_mesh(tmp_path / "a.msh")


def test_files_that_are_no_mesh(tmp_path):
    for name, message in (
        ("a.msh", "not a Gmsh file"),
        ("a.vtu", "damaged"),
        ("a.xyz", "unknown format"),
        ("a.geo", "geometry"),
    ):
        (tmp_path / name).write_text("hello")
        with pytest.raises(chemorep.InputError, match=message):
            read_mesh(tmp_path / name)


@pytest.mark.parametrize("name", ["interval", "square", "cube"])
def test_refinement_keeps_the_domain_and_the_shape_of_the_cells(name):
    reports = [
        check_mesh(build_mesh(small_case(mesh={"file": STUDY_MESHES / f"{name}.msh", "refine": n})))
        for n in (1, 2)
    ]
    assert reports[1].cells == reports[0].cells * 2 ** reports[0].dimension
    assert (reports[1].volume, reports[1].reentrant_corners) == (pytest.approx(1), 0)
    assert reports[1].longest_edge == pytest.approx(reports[0].longest_edge / 2, rel=0.1)
