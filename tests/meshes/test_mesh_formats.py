"""Each format of mesh file, as it is saved, passed around and cut off. See make_meshes.py."""

import gzip
import re
import sys

import meshio
import numpy as np
import pytest
from scipy.io import netcdf_file
from support import MESHES, ROOT, STUDY_MESHES

from chemorep import InputError, MeshWarning
from chemorep.meshes.reading import read_mesh

pytestmark = pytest.mark.filterwarnings("error::chemorep.MeshWarning")
SQUARE = MESHES / "square-41.msh"


def shapes(path, **options):
    """The cells by their corners, whatever the numbering."""
    points, cells = read_mesh(path, **options)
    return sorted(sorted(cell) for cell in (points.round(10) + 0.0)[cells].tolist())


def written(path, source=SQUARE, move=lambda points: points, point_data=None, **options):
    points, cells = read_mesh(source)
    kind = ("line", "triangle", "tetra")[points.shape[1] - 1]
    points = move(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))))
    meshio.write(path, meshio.Mesh(points, {kind: cells}, point_data), **options)
    return path


def write_exodus(path, points, blocks, version=2, **dimensions):
    with netcdf_file(path, "w", version=version) as file:
        for name, size in ({"num_nodes": len(points)} | dimensions).items():
            file.createDimension(name, size)
        for axis, values in zip("xyz", points.T, strict=False):
            file.createVariable(f"coord{axis}", "d", ["num_nodes"])[:] = values
        for number, (kind, cells) in enumerate(blocks, start=1):
            names = [f"num_el_in_blk{number}", f"num_nod_per_el{number}"]
            for name, size in zip(names, cells.shape, strict=True):
                file.createDimension(name, size)
            block = file.createVariable(f"connect{number}", "i", names)
            block[:], block.elem_type = cells + 1, kind
    return path


def test_the_meshes_of_the_studies_and_examples_give_no_warning():
    paths = [*STUDY_MESHES.glob("*.msh"), *(ROOT / "examples").glob("*.msh")]
    assert {read_mesh(path)[0].shape[1] for path in paths} == {1, 2, 3}


@pytest.mark.parametrize("d", [2, 3])
def test_unfused_shapes(d):
    path = MESHES / f"unfused-{d}d.msh"
    with pytest.warns(MeshWarning, match=r"unfused.*2 bodies.*near \(1, .*merge = true.*Boolean"):
        apart = read_mesh(path)[0]
    joined = read_mesh(path, merge=True)[0]
    assert len(apart) > len(joined) == len(read_mesh(MESHES / f"fused-{d}d.msh")[0])


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("merge", [False, True])
def test_a_round_plug_in_a_hole_touches_it(d, merge):
    with pytest.warns(MeshWarning, match="2 bodies.*do not match.*BooleanFragments"):
        read_mesh(MESHES / f"plugged-{d}d.msh", merge)


@pytest.mark.parametrize("d", [2, 3])
def test_a_crack_stays_open_unless_merged(d):
    path = MESHES / f"cracked-{d}d.msh"
    assert len(read_mesh(path)[0]) > len(read_mesh(path, merge=True)[0])


@pytest.mark.parametrize(("d", "centre"), [(2, (0.5, 0.5)), (3, (1, 0.5, 0.5))])
def test_overlapping_shapes_are_refused_with_the_place(d, centre):
    with pytest.raises(InputError, match=r"cells overlap.*BooleanFragments") as refusal:
        read_mesh(MESHES / f"bad-overlap-{d}d.msh")
    place = np.array(re.search(r"near \((.*?)\)", str(refusal.value))[1].split(","), dtype=float)
    assert np.linalg.norm(place - centre) < 0.3
    assert place[0] < 1


def test_what_a_file_says_in_vain_is_reported(tmp_path):
    (tmp_path / "a.msh").write_text(SQUARE.read_text() + "$NodeData\n0\n$EndNodeData\n")
    medit = (MESHES / "freefem.mesh").read_text().replace("End", "PeriodicVertices\n1\n1 7\nEnd")
    (tmp_path / "a.mesh").write_text(medit)
    abaqus = written(tmp_path / "a.inp")
    abaqus.write_text(abaqus.read_text() + "*Equation\n2\n1, 1, 1., 2, 1, -1.\n")
    points, cells = read_mesh(SQUARE)
    for path, words in (
        (MESHES / "periodic.msh", r"\$Periodic is ignored.*not joined.*no flux"),
        (MESHES / "split_1.msh", "split into 2"),
        (tmp_path / "a.msh", r"\$NodeData"),
        (tmp_path / "a.mesh", "PeriodicVertices"),
        (abaqus, "EQUATION"),
        (written(tmp_path / "a.vtu", point_data={"u": points[:, 0]}), r"fields in it \(u\)"),
        (write_exodus(tmp_path / "a.e.4.0", points, [("TRI3", cells)], num_processors=4), "into 4"),
    ):
        with pytest.warns(MeshWarning, match=words):
            read_mesh(path)


def test_an_empty_list_of_periodic_sides(tmp_path):
    (tmp_path / "a.msh").write_text(SQUARE.read_text() + "$Periodic\n0\n$EndPeriodic\n")
    assert shapes(tmp_path / "a.msh") == shapes(SQUARE)


@pytest.mark.parametrize("name", ["ghosts-22", "ghosts-22-binary", "ghosts-41", "40"])
def test_ghost_cells_and_older_formats(name):
    assert shapes(MESHES / f"square-{name}.msh") == shapes(SQUARE)


@pytest.mark.parametrize("renumber", [lambda n: n - 1, lambda n: 99 - n, lambda n: n * 10**12])
def test_any_numbering_of_gmsh_nodes(tmp_path, renumber):
    points, cells = read_mesh(SQUARE)
    tags = renumber(np.arange(1, len(points) + 1))
    nodes = "".join(f"{tag} {x} {y} 0\n" for tag, (x, y) in zip(tags, points, strict=True))
    elements = "".join(f"1 2 0 {a} {b} {c}\n" for a, b, c in tags[cells])
    text = (
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{len(points)}\n{nodes}$EndNodes\n"
        f"$Elements\n{len(cells)}\n{elements}$EndElements\n"
    )
    (tmp_path / "a.msh").write_text(text)
    assert shapes(tmp_path / "a.msh") == shapes(SQUARE)
    for wrong, cause in ((777, "node that is not in the file"), (tags[1], "two nodes have")):
        (tmp_path / "a.msh").write_text(text.replace(f"\n{tags[0]} 0.0 ", f"\n{wrong} 0.0 ", 1))
        with pytest.raises(InputError, match=cause):
            read_mesh(tmp_path / "a.msh")


def test_freefem_in_both_formats_and_in_3d(tmp_path):
    assert shapes(MESHES / "freefem.mesh") == shapes(MESHES / "freefem.msh")
    points, cells = read_mesh(MESHES / "freefem-cube.mesh")
    rows = [" ".join(map(str, row)) + " 0\n" for row in (*points, *(cells + 1))]
    (tmp_path / "a.msh").write_text(f"{len(points)} {len(cells)} 0\n" + "".join(rows))
    assert cells.shape == (72, 4)
    assert shapes(tmp_path / "a.msh") == shapes(MESHES / "freefem-cube.mesh")


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(("name", "kind"), [("fused-2d", "tri3"), ("fused-3d", "TETRA4")])
def test_classic_exodus_in_several_blocks(tmp_path, version, name, kind):
    points, cells = read_mesh(MESHES / f"{name}.msh")
    blocks = [(kind, cells[:9]), ("BAR2", cells[:3, :2]), (kind, cells[9:])]
    path = write_exodus(tmp_path / "a.G", points, blocks, version)
    assert shapes(path) == shapes(MESHES / f"{name}.msh")


@pytest.mark.parametrize(
    ("kind", "width", "cause"),
    [("TRI6", 6, "curved"), ("QUAD4", 4, "quadrilaterals"), ("NSIDED", 5, "type NSIDED")],
)
def test_exodus_with_other_cells(tmp_path, kind, width, cause):
    path = write_exodus(tmp_path / "a.e", read_mesh(SQUARE)[0], [(kind, np.arange(width)[None])])
    with pytest.raises(InputError, match=cause):
        read_mesh(path)


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.replace("\n", " \r\n").encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.encode("utf-16"),
        lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
        lambda text: text.rstrip().encode(),
    ],
    ids=["windows", "cr", "utf-16", "blank-lines", "no-last-line-end"],
)
@pytest.mark.parametrize(
    "name", ["square-ghosts-22.msh", "plain.msh", "freefem.msh", "freefem.mesh", "a.vtk", "a.vtu"]
)
def test_text_as_editors_save_it(tmp_path, name, resave):
    path = written(tmp_path / name, binary=False) if name.startswith("a.") else MESHES / name
    copy = tmp_path / f"COPY{path.suffix.upper()}"
    copy.write_bytes(resave(path.read_text()))
    assert shapes(copy) == shapes(path)


@pytest.mark.parametrize(
    "name",
    [
        *("freefem.msh", "freefem.mesh", "freefem-cube.mesh", "plain.e"),
        *("a.exo", "a.vtu", "a.vtk", "a.xdmf", "a.dat", "a.off"),
    ],
)
def test_cut_off_files(tmp_path, name):
    path = tmp_path / name if name.startswith("a.") else MESHES / name
    if name == "a.exo":
        write_exodus(path, read_mesh(SQUARE)[0], [("TRI", read_mesh(SQUARE)[1])])
    elif name.startswith("a."):
        written(path)
    data, whole = path.read_bytes(), shapes(path)
    for length in np.linspace(30, len(data) - 30, 15).astype(int):
        (tmp_path / name).write_bytes(data[:length])
        try:
            assert shapes(tmp_path / name) == whole
        except InputError as error:
            assert "cut off" in str(error)


@pytest.mark.parametrize(
    ("move", "cause"),
    [
        (lambda x: x[:, [0, 2, 1]], "the plane y = 0,"),
        (lambda x: x[:, [2, 0, 1]] + 2, "the plane x = 2,"),
        (lambda x: x @ [[1, 0, 0], [0, 0.8, 0.6], [0, 0, 0]], r"the normal \(0, -0.6, 0.8\)"),
    ],
)
def test_a_mesh_in_another_plane(tmp_path, move, cause):
    with pytest.raises(InputError, match=cause):
        read_mesh(written(tmp_path / "a.vtu", move=move))


def test_an_interval_on_another_axis(tmp_path):
    path = written(tmp_path / "a.vtu", STUDY_MESHES / "interval.msh", lambda x: x[:, ::-1])
    with pytest.raises(InputError, match=r"line along \(0, 0, 1\)"):
        read_mesh(path)


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    path = written(tmp_path / "a.med")
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match="needs the Python package h5py"):
        read_mesh(path)


def test_a_missing_companion_is_named(tmp_path):
    path = written(tmp_path / "a.xdmf")
    (tmp_path / "a.h5").unlink()
    with pytest.raises(InputError, match=r"refers to.*a\.h5"):
        read_mesh(path)


def vtu(*pieces):
    """A triangle in each piece, given by its points and VTK's number for its type."""
    array = '<DataArray type="{}" Name="{}" format="ascii"{}>{}</DataArray>'.format
    body = "".join(
        '<Piece NumberOfPoints="3" NumberOfCells="1"><Points>'
        + array("Float64", "Points", ' NumberOfComponents="3"', points)
        + "</Points><Cells>"
        + array("Int64", "connectivity", "", "0 1 2")
        + array("Int64", "offsets", "", 3)
        + array("Int64", "types", "", kind)
        + "</Cells></Piece>"
        for points, kind in pieces
    )
    grid = f"<UnstructuredGrid>{body}</UnstructuredGrid>"
    return f'<VTKFile type="UnstructuredGrid" version="0.1">{grid}</VTKFile>'.encode()


LOWER, UPPER = "0 0 0 1 0 0 0 1 0", "1 1 0 1 0 0 0 1 0"


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("a.msh", b"", "empty"),
        ("a.msh", gzip.compress(SQUARE.read_bytes()), "compressed"),
        ("a.msh", b"$NOD\n3\n", "format 1"),
        ("a.msh", SQUARE.read_bytes().replace(b"4.1 0 8", b"3 0 8"), "format 3"),
        ("a.msh", SQUARE.read_bytes().replace(b"0.7", b"0,7"), "decimals with a point"),
        ("a.msh", SQUARE.read_bytes().replace(b"$EndNodes", b"1\n$EndNodes"), "its counts"),
        ("a.msh", SQUARE.read_bytes() * 2, "several meshes"),
        ("a.msh", (MESHES / "ball.msh").read_bytes().replace(b"\n", b"\r\n"), "like a text"),
        ("a.msh", b"3 1 0\n0 0 1\n1e300 0 1\n0 1 1\n1 2 3 0\n", "the limit is 1e50"),
        ("a.msh", b'(0 "written by Fluent")', "Fluent"),
        ("a.msh", b"version https://git-lfs.github.com/spec/v1", "Git LFS"),
        ("a.msh", b"<!DOCTYPE html>", "web page"),
        ("a.mesh", b"MFEM mesh v1.0", "MFEM"),
        ("a.edp", b"mesh Th = square(2, 2);", "savemesh"),
        ("a.e", b"CDF\5", "CDF-5"),
        ("a.vtk", b"# vtk DataFile Version 3.0\na\nASCII\nDATASET POLYDATA\n", "not supported"),
        ("a.vtu", vtu((LOWER, 6)), "not supported"),
        ("a.vtu", vtu((LOWER, 5), (UPPER, 5))[:-20], "cut off"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_its_cause(tmp_path, name, data, cause):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(InputError) as refusal:
        read_mesh(tmp_path / name)
    assert cause in str(refusal.value).removeprefix(str(tmp_path))
