import subprocess
import sys

import meshio
import numpy as np
import pytest

from chemorep.meshes.companions import files_of

POINTS = np.vstack([np.zeros(3), np.eye(3)])
TETRAHEDRON = meshio.Mesh(POINTS, [("tetra", np.array([[0, 1, 2, 3]]))])


@pytest.mark.parametrize(
    ("name", "options", "count"),
    [
        ("m.xdmf", {}, 2),
        ("m.xdmf", {"data_format": "Binary"}, 3),
        ("m.xdmf", {"data_format": "XML"}, 1),
        ("m.node", {}, 2),
        ("m.ele", {}, 2),
        ("m.vtu", {}, 1),
        ("m.inp", {}, 1),
    ],
)
def test_every_file_that_was_written_is_listed_once(tmp_path, name, options, count):
    TETRAHEDRON.write(tmp_path / name, **options)
    found = files_of(tmp_path / name)
    assert found[0] == tmp_path / name
    assert sorted(found) == sorted(tmp_path.iterdir())
    assert len(found) == count


def test_includes_are_followed_through_a_circle(tmp_path):
    for name, other in ("ab", "bc", "ca"):
        (tmp_path / f"{name}.inp").write_text(f"*Heading\n*Include, input={other}.inp\n")
    assert [file.name for file in files_of(tmp_path / "a.inp")] == ["a.inp", "b.inp", "c.inp"]


def test_the_pieces_of_a_parallel_file_are_listed_even_if_missing(tmp_path):
    path = tmp_path / "m.pvtu"
    path.write_text('<VTKFile><Piece Source="m_0.vtu"/><Piece Source="m_1.vtu"/></VTKFile>')
    assert files_of(path) == [path, tmp_path / "m_0.vtu", tmp_path / "m_1.vtu"]


@pytest.mark.parametrize("suffix", [".xdmf", ".pvtu", ".inp", ".msh"])
def test_a_missing_or_damaged_file_is_left_to_the_reader(tmp_path, suffix):
    path = tmp_path / f"m{suffix}"
    assert files_of(path) == [path]
    for content in (b"", b"<Xdmf><DataItem", b"\xff\0\1", b'<?xml version="1.0" encoding="x"?>'):
        path.write_bytes(content)
        assert files_of(path) == [path]


def test_no_reader_is_loaded():
    script = (
        "import sys, chemorep.meshes.companions\n"
        "assert not {'meshio', 'firedrake', 'numpy'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
