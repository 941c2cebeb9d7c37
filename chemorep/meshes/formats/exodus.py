"""Exodus II, which is netCDF: classic, or HDF5. meshio would need the library netCDF4."""

import io
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from meshio import CellBlock

from chemorep.errors import InputError
from chemorep.meshes.formats.content import Content, one_part, unused_fields

HDF5, CLASSIC = b"\x89HDF", b"CDF"
# By the first letters of an element type: its name in meshio, and its corners.
_SHAPES = {
    "SPH": ("vertex", 1), "CIR": ("vertex", 1), "BAR": ("line", 2), "BEA": ("line", 2),
    "TRU": ("line", 2), "EDG": ("line", 2), "TRI": ("triangle", 3), "QUA": ("quad", 4),
    "SHE": ("quad", 4), "TET": ("tetra", 4), "PYR": ("pyramid", 5), "WED": ("wedge", 6),
    "HEX": ("hexahedron", 8),
}  # fmt: skip


def read_exodus(data: bytes) -> Content:
    import h5py
    from scipy.io import netcdf_file

    if data.startswith(CLASSIC + b"\5"):
        raise InputError("netCDF's format CDF-5 is not supported; convert it with 'nccopy -k nc4'")
    try:
        if data.startswith(HDF5):
            with h5py.File(io.BytesIO(data)) as file:
                parts = len(file.get("num_processors", ()))
                return _content(file, lambda block: block.attrs["elem_type"], parts)
        with netcdf_file(io.BytesIO(data)) as file:
            parts = file.dimensions.get("num_processors", 0)
            return _content(file.variables, lambda block: block.elem_type, parts)
    except InputError:
        raise
    # Both libraries report a bad file by whichever exception they run into.
    except Exception as error:
        short = re.search("truncated|cannot reshape|buffer size|out of bounds", str(error))
        cause = "cut off" if short or len(data) < 100 else f"damaged ({str(error)[:120]})"
        raise InputError(f"the Exodus file is {cause}") from None


def _content(variables: Mapping[str, Any], type_of: Callable[[Any], Any], parts: int) -> Content:
    axes = [variables[name][:] for name in ("coordx", "coordy", "coordz") if name in variables]
    if not axes and "coord" not in variables:
        raise InputError("it is a netCDF or HDF5 file, but holds no Exodus mesh")
    points = np.array(axes or variables["coord"][:], dtype=float).T
    names = [name for name in variables if re.fullmatch(r"connect\d+", name)]
    blocks = [_block(type_of(variables[name]), variables[name][:]) for name in names]
    remarks = [one_part(parts)] if parts > 1 else []
    if any(name.startswith(("vals_nod_var", "vals_elem_var")) for name in variables):
        remarks.append(unused_fields("Exodus variables"))
    return Content(points, blocks, remarks)


def _block(written: Any, rows: np.ndarray) -> CellBlock:
    name = np.ravel(written).astype(str)[0].strip().upper()
    if name[:3] not in _SHAPES:
        raise InputError(
            f"the mesh has cells of type {name}; mesh with triangles or tetrahedra only"
        )
    width = rows.shape[1]
    kind, corners = _SHAPES["TRI" if name.startswith("SHELL") and width == 3 else name[:3]]
    block = CellBlock(kind, rows[:, :corners].astype(np.int64) - 1)
    block.type += str(width) if width > corners else ""
    return block
