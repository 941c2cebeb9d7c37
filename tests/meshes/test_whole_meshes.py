"""All of a file's mesh is read, with all its digits, or the file is refused."""

import re

import firedrake as fd
import meshio
import numpy as np
import pytest
from support import CHEMOREP, finish, small_case, start, write_case

from chemorep import InputError, MeshWarning
from chemorep.meshes.reading import read_mesh

pytestmark = pytest.mark.filterwarnings("error::chemorep.MeshWarning")
POINTS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]) / 3 + [0.1, 0.7, 0]
CELLS = np.array([[0, 1, 2], [0, 2, 3]])
SQUARE = meshio.Mesh(POINTS, [("triangle", CELLS.astype(np.int32))])


def assert_is_the_square(path):
    points, cells = read_mesh(path)
    assert len(points) == 4
    np.testing.assert_allclose(
        sorted(map(sorted, points[cells].tolist())),
        sorted(map(sorted, POINTS[CELLS, :2].tolist())),
        rtol=1e-11,  # meshio writes 12 digits to a .vtu
    )


@pytest.mark.parametrize(
    ("name", "options", "double", "single"),
    [
        ("a.mesh", {}, "Formatted 2", "Formatted 1"),
        ("a.vtk", {"binary": False}, "double", "float"),
        ("a.vtu", {"binary": False}, "Float64", "Float32"),
        ("a.ply", {"binary": False}, "double", "float"),
        ("a.xdmf", {"data_format": "XML"}, 'Precision="8"', 'Precision="4"'),
        ("a.xdmf", {"data_format": "XML"}, ' Precision="8"', ""),
    ],
)
def test_a_text_that_declares_single_precision_keeps_its_digits(
    tmp_path, name, options, double, single
):
    SQUARE.write(path := tmp_path / name, **options)
    assert double in path.read_text()
    path.write_text(path.read_text().replace(double, single))
    assert_is_the_square(path)


def gmsh_2(*halves):
    text = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
    for nodes, cell in halves:
        rows = "".join(f"{n + 1} {POINTS[n, 0]} {POINTS[n, 1]} 0\n" for n in nodes)
        text += f"$Nodes\n{len(nodes)}\n{rows}$EndNodes\n" if nodes else ""
        text += "$Elements\n1\n{} 2 0 {} {} {}\n$EndElements\n".format(cell + 1, *CELLS[cell] + 1)
    return text


@pytest.mark.parametrize("nodes", [([0, 1, 2, 3], []), ([0, 1, 2], [3])])
def test_repeated_sections_of_gmsh_add_up(tmp_path, nodes):
    text, path = gmsh_2((nodes[0], 0), (nodes[1], 1)), tmp_path / "a.msh"
    path.write_text(text)
    assert_is_the_square(path)
    path.write_text(text[:-15])
    with pytest.raises(InputError, match="cut off"):
        read_mesh(path)


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("version", ["gmsh22", "gmsh"])
def test_two_sections_of_elements_in_each_format_of_gmsh(tmp_path, version, binary):
    path, halves = tmp_path / "a.msh", []
    for cell in CELLS:
        meshio.Mesh(POINTS, [("triangle", cell[None])]).write(path, version, binary=binary)
        halves.append(path.read_bytes())
    path.write_bytes(halves[0] + halves[1][halves[1].index(b"$Elements") :])
    assert_is_the_square(path)


@pytest.mark.parametrize(
    ("name", "keyword"), [("a.mesh", "Vertices"), ("a.inp", "*NODE"), ("a.dat", "ZONE")]
)
def test_a_second_part_that_cannot_be_read_is_refused(tmp_path, name, keyword):
    SQUARE.write(path := tmp_path / name)
    text = path.read_text().replace("End", "")
    path.write_text(text + text[text.index(keyword) :])
    with pytest.raises(InputError, match=f"{re.escape(keyword)} more than once"):
        read_mesh(path)


def test_an_included_file_is_the_one_beside_the_mesh(tmp_path, monkeypatch):
    (tmp_path / "mesh").mkdir()
    (tmp_path / "mesh/a.inp").write_text("*INCLUDE, INPUT=part.inp\n")
    SQUARE.write(tmp_path / "mesh/part.inp")
    meshio.Mesh(2 * POINTS, SQUARE.cells).write(tmp_path / "part.inp")
    monkeypatch.chdir(tmp_path)
    assert_is_the_square(tmp_path / "mesh/a.inp")


def test_a_parallel_vtk_file_is_joined(tmp_path):
    for rank, cell in enumerate(CELLS):
        meshio.Mesh(POINTS[cell], [("triangle", [[0, 1, 2]])]).write(tmp_path / f"a_{rank}.vtu")
    path = tmp_path / "a.pvtu"
    path.write_text('<VTKFile><Piece Source="a_0.vtu"/><Piece Source="a_1.vtu"/></VTKFile>')
    with pytest.warns(MeshWarning, match="copies of its nodes"):
        assert_is_the_square(path)
    (tmp_path / "a_1.vtu").unlink()
    with pytest.raises(InputError, match=r"cannot read .*a_1\.vtu"):
        read_mesh(path)


def test_quadratic_cells_in_vtk_must_be_straight(tmp_path):
    corners = POINTS[:3]
    points = np.vstack([corners, (corners + np.roll(corners, -1, axis=0)) / 2])
    mesh, path = meshio.Mesh(points, [("triangle6", [range(6)])]), tmp_path / "a.pvtu"
    path.write_text('<VTKFile><Piece Source="b.vtu"/></VTKFile>')
    mesh.write(tmp_path / "b.vtu")
    np.testing.assert_array_equal(read_mesh(path)[0], corners[:, :2])
    mesh.points[3, 1] -= 1e-3
    mesh.write(tmp_path / "b.vtu")
    with pytest.raises(InputError, match="curved"):
        read_mesh(path)


@pytest.mark.parametrize(
    ("cells", "element"),
    [
        ((6, 5), ("CG", 1)),
        *(
            pytest.param(cells, element, marks=pytest.mark.slow)
            for cells in ((7,), (6, 5), (3, 3, 2))
            for element in (("CG", 2), ("CG", 3), ("DG", 1))
        ),
    ],
    ids=str,
)
def test_what_firedrake_writes_is_its_mesh(tmp_path, cells, element):
    mesh = (fd.UnitIntervalMesh, fd.UnitSquareMesh, fd.UnitCubeMesh)[len(cells) - 1](*cells)
    space = fd.FunctionSpace(mesh, *element)
    fd.VTKFile(tmp_path / "a.pvd").write(*(fd.Function(space, name=name) for name in "uv"))
    with pytest.warns(MeshWarning, match="fields in it|copies of its nodes"):
        points, found = read_mesh(next(tmp_path.rglob("*.vtu")))
    assert (len(points), len(found)) == (mesh.num_vertices(), mesh.num_cells())
    np.testing.assert_allclose(points * cells, np.round(points * cells), atol=1e-13)
    with pytest.raises(InputError, match="only lists others"):
        read_mesh(tmp_path / "a.pvd")


@pytest.mark.slow
@pytest.mark.mpi
@pytest.mark.parametrize("ranks", [1, 2])
def test_the_fields_of_a_run_are_a_mesh_for_the_next(tmp_path, ranks):
    case = small_case(fields_every=4, probes=[[0.3, 0.81], [0.9, -0.01]])
    file = write_case(tmp_path / "a.toml", case)
    finish(start([*CHEMOREP, "run", file, "--out", tmp_path / "run"], ranks))
    with pytest.warns(MeshWarning):
        points, cells = read_mesh(next(tmp_path.rglob("*.pvtu" if ranks > 1 else "*.vtu")))
    assert (points.shape, cells.shape) == ((7 * 6, 2), (2 * 6 * 5, 3))
    if ranks > 1:
        with pytest.warns(MeshWarning) as told:
            read_mesh(next(tmp_path.rglob("*.vtu")))
        assert any("split into 2" in str(warning.message) for warning in told)
