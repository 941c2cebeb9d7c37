"""The .vtu and .pvtu files that meshio misreads: in several pieces, or raw, as Firedrake's are."""

import itertools
import math
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from meshio import CellBlock

from chemorep.errors import InputError
from chemorep.meshes.companions import files_of
from chemorep.meshes.formats.content import Content, one_part, unused_fields
from chemorep.model import Array
from chemorep.text import read_bytes

# VTK's numbers for the types of cell, of any degree.
_SIMPLICES = {"line": (3, 21, 68), "triangle": (5, 22, 69), "tetra": (10, 24, 71)}
_OTHERS = {"vertex": (1,), "quad": (9, 70), "hexahedron": (12, 72), "wedge": (13, 73)}
_NAMES = {number: name for name, numbers in (_SIMPLICES | _OTHERS).items() for number in numbers}
_JOINED = "it has several copies of its nodes, which are joined; that would also close a slit"


def needs_vtk(suffix: str, data: bytes) -> bool:
    unusual = rb"<AppendedData[^>]*raw|</Piece>\s*<Piece"
    return suffix == ".pvtu" or (suffix == ".vtu" and bool(re.search(unusual, data)))


def read_vtu(path: Path, data: bytes, limit: int) -> Content:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    files = [data]
    if path.suffix.lower() == ".pvtu":
        files = [read_bytes(file, "mesh file", limit) for file in files_of(path)[1:]]
        if not files:
            raise InputError("the file is damaged or cut off: it names no .vtu files")
    points, blocks, fields = np.empty((0, 3)), [], {}
    for grid in filter(lambda grid: grid.GetNumberOfCells(), map(_grid, files)):
        own, arrays = vtk_to_numpy(grid.GetPoints().GetData()).astype(float), grid.GetPointData()
        blocks += [CellBlock(name, rows + len(points)) for name, rows in _cells(grid, own)]
        points = np.vstack([points, own])
        for array in filter(None, map(arrays.GetArray, range(arrays.GetNumberOfArrays()))):
            fields[array.GetName()] = vtk_to_numpy(array).dtype.kind == "f"
    # Whole numbers, and names such as gmsh:dim_tags, are labels.
    names = [name for name, is_real in fields.items() if is_real and name and ":" not in name]
    remarks = [unused_fields(", ".join(names))] if names else []
    parts = files_of(path.with_name(path.stem.rpartition("_")[0] + ".pvtu"))[1:]
    if path in parts and len(parts) > 1:
        remarks.append(one_part(len(parts)))
    # A field that jumps is stored with separate nodes for each cell, and so is each rank's part.
    cells = max(blocks, key=lambda block: block.dim).data if blocks else points[:0]
    apart = len(cells) > 1 and len(np.unique(cells)) == cells.size
    if merge := apart or sum(len(re.findall(rb"<Piece\s", file)) for file in files) > 1:
        remarks.append(_JOINED)
    return Content(points, blocks, remarks, merge)


def _grid(data: bytes) -> Any:
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    if b"</VTKFile>" not in data:
        raise InputError("the file is cut off")
    # VTK ends the process if it cannot allocate for a count.
    counts = re.findall(rb'NumberOf(?:Points|Cells)="([^"]*)', data)
    if not all(count.strip().isdigit() and int(count) < 100 * len(data) for count in counts):
        raise InputError("the file is damaged: a count in it is wrong")
    reader, said = vtkXMLUnstructuredGridReader(), vtkStringOutputWindow()
    window, verbosity = vtkOutputWindow.GetInstance(), vtkLogger.GetCurrentVerbosityCutoff()
    with tempfile.NamedTemporaryFile() as copy:
        Path(copy.name).write_bytes(data)
        reader.SetFileName(copy.name)
        vtkOutputWindow.SetInstance(said)
        vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
        try:
            reader.Update()
        finally:
            vtkOutputWindow.SetInstance(window)
            vtkLogger.SetStderrVerbosity(verbosity)
    if error := re.search(r"ERROR.*\n(?:.*\): )?(.*)", said.GetOutput() or ""):
        raise InputError(f"the file is damaged ({error[1].replace(copy.name, 'it')[:200]})")
    return reader.GetOutput()


def _cells(grid: Any, points: Array) -> list[tuple[str, np.ndarray]]:
    """By type, without the ghosts of another rank's."""
    from vtkmodules.util.numpy_support import vtk_to_numpy

    nodes = vtk_to_numpy(grid.GetCells().GetConnectivityArray()).astype(np.int64)
    starts = vtk_to_numpy(grid.GetCells().GetOffsetsArray())
    if not ((nodes >= 0) & (nodes < len(points))).all() or starts[-1] > len(nodes):
        raise InputError("a cell refers to a node that is not in the file")
    types = np.fromiter(map(grid.GetCellType, range(len(starts) - 1)), int)
    sizes, ghosts = np.diff(starts), grid.GetCellGhostArray()
    owned = vtk_to_numpy(ghosts) % 2 == 0 if ghosts else True
    found = []
    for kind, size in set(zip(types.tolist(), sizes.tolist(), strict=True)):
        first = starts[:-1][(types == kind) & (sizes == size) & owned]
        found.append(_corners(kind, nodes[first[:, None] + np.arange(size)], points))
    return found


def _corners(kind: int, rows: np.ndarray, points: Array) -> tuple[str, np.ndarray]:
    """A field of a higher degree is stored on cells that have further nodes, but are straight."""
    if kind not in _NAMES:
        raise InputError(f"it has cells of a type that is not supported: VTK's number {kind}")
    name = _NAMES[kind]
    if name not in _SIMPLICES or rows.shape[1] <= (d := list(_SIMPLICES).index(name) + 1) + 1:
        return name, rows
    if d == 1:  # Firedrake does not put the ends first
        along = np.argsort(points[rows, 0], axis=1)
        rows = np.take_along_axis(rows, np.roll(along, 1, axis=1), axis=1)
    offsets = np.nan_to_num(points[rows[:, 1:]] - points[rows[:, :1]], posinf=0, neginf=0)
    # Their barycentric coordinates are then multiples of 1/degree.
    degree = next(r for r in itertools.count(2) if math.comb(r + d, d) >= rows.shape[1])
    local = np.round(degree * offsets[:, d:] @ np.linalg.pinv(offsets[:, :d])) / degree
    misfit = np.abs(local @ offsets[:, :d] - offsets[:, d:]).max(axis=(1, 2))
    inside = (local >= 0).all() and (local.sum(axis=2) < 1 + 1e-9).all()
    if not (inside and (misfit <= 1e-4 * np.abs(offsets).max(axis=(1, 2))).all()):
        raise InputError("the cells are curved; mesh with element order 1")
    return name, rows[:, : d + 1]
