"""What FreeFem++'s savemesh writes: its own .msh, and Medit's .mesh, which others use too."""

import re

import numpy as np
from meshio import CellBlock

from chemorep.errors import InputError
from chemorep.meshes.formats.content import Content, not_periodic, numbers, several, whole
from chemorep.model import Array

_SIMPLICES = {2: "line", 3: "triangle", 4: "tetra"}
_MEDIT_CELLS = {
    "Edges": ("line", 2), "Triangles": ("triangle", 3), "Quadrilaterals": ("quad", 4),
    "Tetrahedra": ("tetra", 4), "Prisms": ("wedge", 6), "Pyramids": ("pyramid", 5),
    "Hexahedra": ("hexahedron", 8), "Hexaedra": ("hexahedron", 8), "EdgesP2": ("line3", 3),
    "TrianglesP2": ("triangle6", 6), "TetrahedraP2": ("tetra10", 10),
}  # fmt: skip


def read_msh(text: str) -> Content:
    """Three counts, then lines of nodes, cells and boundary facets, each ending in a label."""
    lines = [line for line in text.split("\n") if line.strip()]
    nodes, cells, facets = (int(word) for word in lines[0].split())
    if len(lines) <= nodes + cells + facets:
        raise InputError(
            f"the file is cut off: its first line promises {nodes + cells + facets} more, "
            f"and there are {len(lines) - 1}"
        )
    if len(lines) > 1 + nodes + cells + facets:
        raise InputError("the file is damaged: it has more lines than its first line says")
    if not nodes or not cells:
        return Content(np.empty((0, 0)), [])
    points = _table(lines[1 : 1 + nodes], "the nodes", (2, 3))
    rows = _table(lines[1 + nodes : 1 + nodes + cells], "the cells", (2, 3, 4))
    return Content(points, [CellBlock(_SIMPLICES[rows.shape[1]], whole(rows, "the cells") - 1)])


def _table(lines: list[str], where: str, widths: tuple[int, ...]) -> Array:
    values, found = numbers("\n".join(lines), where), {len(line.split()) - 1 for line in lines}
    if len(found) > 1 or not found <= set(widths):
        raise InputError(f"the file is damaged: a line of {where} has too few or too many numbers")
    return values.reshape(len(lines), -1)[:, :-1]


def read_medit(text: str) -> Content:
    """Keywords, each followed by a count and that many rows that end in a label."""
    text = re.sub(r'"[^"]*"|#.*', "", text)
    parts = re.split(r"\n[ \t]*([A-Za-z]{3}\w*)(?<![Nn]a[Nn])(?<![Ii]nf)", "\n" + text)
    sections = [(name.title(), body) for name, body in zip(parts[1::2], parts[2::2], strict=True)]
    bodies, cell_kinds = dict(sections), {k.title(): v for k, v in _MEDIT_CELLS.items()}
    cut_off = InputError("the file is cut off: its last keyword is not End")

    def rows(name: str, body: str, width: int) -> Array:
        values = numbers(body, name)
        if not len(values) or len(values) - 1 != values[0] * (width + 1):
            damaged = InputError(f"the file is damaged: {name} does not hold what its count says")
            raise cut_off if (name, body) == sections[-1] else damaged
        return values[1:].reshape(-1, width + 1)[:, :-1]

    dimension = bodies.get("Dimension", "").strip()
    if "Vertices" not in bodies or dimension not in ("1", "2", "3"):
        incomplete = InputError("a Medit file needs a Dimension of 2 or 3, and Vertices")
        raise incomplete if "End" in bodies else cut_off
    if sum(name == "Vertices" for name, _ in sections) > 1:
        raise InputError(several("Vertices"))
    points, blocks = rows("Vertices", bodies["Vertices"], int(dimension)), []
    for name, body in sections:
        if name in cell_kinds:
            kind, width = cell_kinds[name]
            blocks.append(CellBlock(kind, whole(rows(name, body, width), name) - 1))
        elif re.fullmatch(r"(Triangles|Tetrahedra|Quadrilaterals|Hexahedra)[pq]\d", name):
            raise InputError(f"the cells are curved ({name}); mesh with element order 1")
    highest = max((block.dim for block in blocks), default=0)
    # Some programs leave End out, but not FreeFem++, which writes Geometry.
    lacks_cells = (points[:, highest:] != points[:1, highest:]).any()
    if "End" not in bodies and (lacks_cells or "Geometry" in bodies):
        raise cut_off
    periodic = [name for name in parts[1::2] if re.match("Periodic|Equivalen", name)]
    return Content(points, blocks, [not_periodic(name) for name in periodic[:1]])
