"""Mesh formats, told apart by a file's content where its suffix is ambiguous."""

import re
from pathlib import Path

import meshio

from chemorep.environment import memory_bytes
from chemorep.errors import InputError
from chemorep.meshes.formats.content import Content
from chemorep.meshes.formats.exodus import CLASSIC, HDF5, read_exodus
from chemorep.meshes.formats.freefem import read_medit, read_msh
from chemorep.meshes.formats.gmsh import read_gmsh
from chemorep.meshes.formats.other import read_with_meshio
from chemorep.meshes.formats.vtu import needs_vtk, read_vtu
from chemorep.text import decode, read_bytes

_GEOMETRY = (".geo", ".geo_unrolled", ".step", ".stp", ".iges", ".igs", ".brep")
_EXODUS = {".e", ".exo", ".ex2", ".exii", ".g", ".gen", ".nc"}
_GMSH = (".msh", ".msh2", ".msh4")
# How a file begins, and what it is then.
_LOOKALIKES = {
    r"\Z": "the file is empty",
    r"\$NOD\b": "Gmsh's format 1 is not supported; save it as 4.1 or 2.2",
    r"\(\d+ ": "Fluent's format is not supported; save the mesh in Gmsh's",
    r"MFEM ": "MFEM's format is not supported; save the mesh as VTK",
    r"(?s).{,200}<Collection>": "a .pvd file only lists others; give a .vtu or .pvtu of them",
    r"version https://git-lfs": "this is a pointer of Git LFS; fetch the mesh with 'git lfs pull'",
    r"(?i)<(!doctype )?html": "this is a web page, not a mesh; download the raw file",
}


def read_any_format(path: Path) -> Content:
    data = read_bytes(path, "mesh file", limit := memory_bytes() // 50)
    suffix, suffixes = path.suffix.lower(), [part.lower() for part in path.suffixes]
    start = decode(data[:100_000]).lstrip()
    if suffix in _GEOMETRY:
        raise InputError("this is a geometry, not a mesh; mesh it with 'gmsh -2' or 'gmsh -3'")
    if suffix == ".edp" or suffixes[-2:] == [".mesh", ".gmsh"]:
        raise InputError("this is a script or geometry of FreeFem++; give the mesh of its savemesh")
    if b"$MeshFormat" in data[:100_000] or "$MeshFormat" in start:
        return read_gmsh(data)
    if data.startswith((CLASSIC, HDF5)) and _EXODUS.intersection(suffixes):
        return read_exodus(data)
    for pattern, cause in _LOOKALIKES.items():
        if re.match(pattern, start):
            raise InputError(cause)
    if needs_vtk(suffix, data):
        return read_vtu(path, data, limit)
    known = {suffix, "".join(suffixes[-2:])} & meshio.extension_to_filetypes.keys()
    if data.startswith((b"\x1f\x8b", b"PK\3\4")) and not any(s.endswith(".gz") for s in known):
        raise InputError("the file is compressed; unpack it first")
    if re.search(r"(?im)^\s*MeshVersionFormatted", start):
        return read_medit(decode(data))
    if suffix in _GMSH and re.match(r"\d+[ \t]+\d+[ \t]+\d+[ \t]*(\n|\Z)", start):
        return read_msh(decode(data))
    if suffix in _GMSH:
        raise InputError(
            "not a Gmsh file, which has $MeshFormat, nor one of FreeFem++, which starts with "
            "three counts"
        )
    if suffix == ".mesh":
        raise InputError("not a Medit or FreeFem++ file: it has no MeshVersionFormatted")
    if suffix in _EXODUS:
        raise InputError("not an Exodus file: it does not start like one of netCDF")
    if not known:
        raise InputError(
            f"unknown format: no reader takes the suffix '{path.suffix}'. Save the mesh as .msh, "
            ".mesh, .e or .vtu"
        )
    return read_with_meshio(path, data)
