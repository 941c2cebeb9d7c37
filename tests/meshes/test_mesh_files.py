"""Runs on files written by Gmsh and FreeFem++ themselves: see make_meshes.py."""

from functools import cache

import meshio
import numpy as np
import pytest
from support import (
    CHEMOREP,
    MESHES,
    STUDY_MESHES,
    assert_same_history,
    finish,
    slow_except,
    small_case,
    start,
    write_case,
)

import chemorep
from chemorep.fem.geometry.mesh_check import check_mesh
from chemorep.meshes.reading import read_mesh
from chemorep.problem.meshes import build_mesh

PLAIN = MESHES / "square-41.msh"


@cache
def history_on(path):
    return chemorep.run(small_case("USeps", mesh={"file": path}))


@pytest.mark.parametrize(
    "path",
    slow_except(
        sorted(MESHES.glob("square-*.msh")),
        MESHES / "square-22-binary.msh",
        MESHES / "square-reversed.msh",
    ),
    ids=lambda path: path.stem,
)
def test_every_way_of_saving_the_square_gives_one_history(path):
    history = history_on(path)
    assert history["mass"][0] == pytest.approx(0.1 + 1 + 1)
    assert_same_history(history, history_on(PLAIN), 1e-10)


@pytest.mark.parametrize("name", ["freefem.msh", "freefem.mesh"])
def test_freefem_gives_the_history_of_the_box(name):
    assert_same_history(history_on(MESHES / name), chemorep.run(small_case("USeps")), 1e-10)


def test_exodus_gives_the_history_of_the_gmsh_file():
    assert_same_history(history_on(MESHES / "plain.e"), history_on(MESHES / "plain.msh"), 1e-12)


def two_tanks(**mesh):
    return small_case(
        mesh={"file": MESHES / "unfused-2d.msh", **mesh},
        initial={"u": "2 + cos(pi*x/2)", "v": "1"},
        time={"step": 2, "end": 16},
    )


@pytest.mark.filterwarnings("error::chemorep.MeshWarning")
def test_unfused_squares_are_two_tanks_until_merged():
    with pytest.warns(chemorep.MeshWarning, match="2 bodies"):
        apart = chemorep.run(two_tanks()).iloc[-1]
    joined = chemorep.run(two_tanks(merge=True, refine=1)).iloc[-1]
    assert [apart.min_u, apart.max_u] == pytest.approx([2 - 2 / np.pi, 2 + 2 / np.pi], abs=1e-3)
    assert [joined.min_u, joined.max_u, joined.mass] == pytest.approx([2, 2, 4], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.mpi)])
def test_the_command_warns_once(tmp_path, ranks):
    case = write_case(tmp_path / "case.toml", two_tanks().vary(end=2))
    output = finish(start([*CHEMOREP, "run", case, "--out", tmp_path / "run"], ranks))
    assert output.count("without sharing nodes") == 1


@pytest.mark.slow
def test_a_sweep_warns_once_also_of_stored_runs(tmp_path, capfd):
    for _ in range(2):
        with pytest.warns(chemorep.MeshWarning, match="2 bodies") as caught:
            chemorep.sweep(two_tanks(), {"end": [2, 4]}, tmp_path, jobs=1, progress=False)
        assert [warning.category for warning in caught].count(chemorep.MeshWarning) == 1
    assert "bodies" not in capfd.readouterr().err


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
