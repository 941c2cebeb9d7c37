"""Gmsh's formats 2 and 4, as text or binary.

meshio fails on ghost cells and partly tagged groups, and misreads some numberings of the nodes.
"""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from meshio import CellBlock
from meshio.gmsh import gmsh_to_meshio_type

from chemorep.errors import InputError
from chemorep.meshes.boxes import Indices
from chemorep.meshes.formats.content import (
    Content,
    not_periodic,
    numbers,
    one_part,
    unused_fields,
    whole,
)
from chemorep.model import Array
from chemorep.text import decode

_CORNERS = {
    "vertex": 1, "line": 2, "triangle": 3, "quad": 4,
    "tetra": 4, "pyramid": 5, "wedge": 6, "hexahedron": 8,
}  # fmt: skip
_HEADER = re.compile(rb"\$MeshFormat\s+(\d\S*)\s+([01])\s+([48])\s")
_PARAMETRIC = "it has parametric nodes; save it with Mesh.SaveParametric = 0"
# The kind and the nodes of each block of elements, and the physical groups that it is in.
Elements = list[tuple[int, Indices, Indices | Sequence[int]]]


def read_gmsh(data: bytes, with_groups: bool = False) -> Content:
    if not ((header := _HEADER.search(data)) and header[2] == b"1"):
        data = re.sub(r"[ \t]+\n", "\n", decode(data) + "\n").encode()
        header = _HEADER.search(data)
    if b"$EndMeshFormat" not in data:
        raise InputError("the file is cut off: $EndMeshFormat is missing")
    if header is None:
        raise InputError("the file is damaged: $MeshFormat needs a line such as '4.1 0 8'")
    version, size = header[1].decode(), int(header[3]) if header[2] == b"1" else None
    if version[0] not in "24":
        raise InputError(f"Gmsh's format {version} is not supported; save it as 4.1 or 2.2")
    if size and not data.startswith(b"\1\0\0\0", header.end()):
        raise InputError(
            "the binary file was changed like a text, or has another byte order; save it again"
        )
    if b"$ParametricNodes" in data:
        raise InputError(_PARAMETRIC)
    if data.count(b"$EndMeshFormat") > 1 and data.count(b"$EndNodes") > 1:
        raise InputError("the file holds several meshes, one after another; keep one")

    nodes, elements = _sections(data, "Nodes", size), _sections(data, "Elements", size)
    remarks = _remarks(data)
    if version[0] == "2":
        tagged = [section.tagged_points(section.count_line()) for section in nodes]
        read = _binary_elements_2 if size else _text_elements_2
        found = [block for section in elements for block in read(section)]
    else:
        old = version == "4.0" or (version == "4" and (bool(size) or nodes[0].first_words != 4))
        tagged = [block for section in nodes for block in _nodes_4(section, old)]
        by_entity = [block for section in elements for block in _elements_4(section, old)]
        groups = _groups_of_entities(data, size, old) if with_groups else {}
        found = [
            (*block, groups.get(entity[::-1] if old else entity, ())) for entity, block in by_entity
        ]
        if not old and b"$PartitionedEntities\n" in data:
            partition = _sections(data, "PartitionedEntities", size)[0]
            remarks += _missing_parts(partition, {entity for entity, _ in by_entity})
    for section in nodes + elements:
        section.require_end()
    tags, points = map(np.concatenate, zip(*tagged, strict=True))
    blocks = _blocks(found, tags, points)
    if with_groups:
        listed = data.partition(b"$PhysicalNames")[2].partition(b"$EndPhysicalNames")[0]
        lines = re.findall(r'(\d)\s+(\d+)\s+"(.*)"', listed.decode(errors="replace"))
        names = {(int(dimension), int(tag)): name for dimension, tag, name in lines}
        for block, (_, _, own) in zip(blocks, found, strict=False):
            block.tags = [names.get((block.dim, abs(n)), str(abs(n))) for n in own if n]
    return Content(points, blocks, remarks)


def _groups_of_entities(data: bytes, size: int | None, old: bool) -> dict[tuple[int, int], Indices]:
    """The physical groups of each entity, by its dimension and number."""
    groups = {}
    for section in _sections(data, "Entities", size) if b"$Entities\n" in data else ():
        for dimension, count in enumerate(section.sizes(4)):
            for _ in range(count):
                entity, _ = section.ints(1)[0], section.reals(6 if dimension or old else 3)
                groups[dimension, entity] = section.ints(section.sizes(1)[0])
                if dimension:
                    section.ints(section.sizes(1)[0])
    return groups


class _Section:
    """The numbers of a section in turn. `size` is that of a binary size_t, or None for text."""

    def __init__(self, body: bytes, name: str, size: int | None) -> None:
        self.name, self._bytes, self._size, self._at = f"${name}", body, size, 0
        self._text = np.empty(0) if size else numbers(self._bytes.decode(), self.name)
        self.first_words = len(self._bytes[:200].lstrip().split(b"\n")[0].split())

    def damaged(self) -> InputError:
        return InputError(f"the file is damaged: {self.name} does not hold what its counts say")

    def _take(self, count: int, kind: np.dtype | str, words: int = 1) -> np.ndarray:
        start = self._at
        self._at += int(count) * (np.dtype(kind).itemsize if self._size else words)
        if not start <= self._at <= len(self._bytes if self._size else self._text):
            raise self.damaged()
        if self._size:
            return np.frombuffer(self._bytes, kind, count, start)
        return self._text[start : self._at]

    def reals(self, count: int) -> Array:
        return self._take(count, "<f8")

    def ints(self, count: int) -> Indices:
        return whole(self._take(count, "<i4"), self.name)

    def sizes(self, count: int) -> Indices:
        return whole(self._take(count, f"<i{self._size or 8}"), self.name)

    def count_line(self) -> int:
        """Format 2 has its counts as text in binary files too."""
        if not self._size:
            return self.ints(1)[0]
        if not (line := re.match(rb"(\d+)\n", self._bytes)):
            raise self.damaged()
        self._at = line.end()
        return int(line[1])

    def tagged_points(self, count: int) -> tuple[Indices, Array]:
        rows = self._take(count, np.dtype([("tag", "<i4"), ("x", "<f8", 3)]), words=4)
        if self._size:
            return rows["tag"].astype(np.int64), rows["x"]
        return whole(rows[::4], self.name), rows.reshape(-1, 4)[:, 1:]

    def remaining_ints(self) -> list[int]:
        left = (len(self._bytes) - self._at) // 4 if self._size else len(self._text) - self._at
        return self.ints(left).tolist()

    def require_end(self) -> None:
        if self._bytes[self._at :].strip() if self._size else self._at < len(self._text):
            raise self.damaged()


def _sections(data: bytes, name: str, size: int | None) -> list[_Section]:
    """A file may have a section more than once, and then they add up."""
    parts = [part.partition(f"$End{name}".encode()) for part in data.split(f"${name}\n".encode())]
    if len(parts) == 1 or not all(end for _, end, _ in parts[1:]):
        raise InputError(f"the file is cut off or holds no mesh: $End{name} is missing")
    return [_Section(body, name, size) for body, _, _ in parts[1:]]


def _node_count(kind: int) -> int:
    if kind not in gmsh_to_meshio_type:
        raise InputError(
            f"Gmsh's element type {kind} is not supported; mesh with triangles or tetrahedra "
            "of element order 1"
        )
    name = gmsh_to_meshio_type[kind]
    return _CORNERS.get(name) or int(re.sub(r"\D", "", name))


def _text_elements_2(section: _Section) -> Elements:
    count, values, at = section.count_line(), section.remaining_ints(), 0
    rows = defaultdict(list)
    for _ in range(count):
        if at + 3 > len(values) or values[at + 2] < 0:
            raise section.damaged()
        kind, group, start = values[at + 1], at + 3, at + 3 + values[at + 2]
        at = start + _node_count(kind)
        rows[kind, *values[group:start][:1]].append(values[start:at])
    if at != len(values):
        raise section.damaged()
    return [(kind, np.array(found), group) for (kind, *group), found in rows.items()]


def _binary_elements_2(section: _Section) -> Elements:
    left, values, at = section.count_line(), section.remaining_ints(), 0
    rows: dict[tuple[int, ...], list[list[int]]] = defaultdict(list)
    while at < len(values):
        if at + 3 > len(values) or min(values[at : at + 3]) < 0:
            raise section.damaged()
        kind, count, tags = values[at : at + 3]
        width, start = 1 + tags + _node_count(kind), at + 3
        at, left = start + count * width, left - count
        if at > len(values):
            raise section.damaged()
        for row in range(start, at, width):
            rows[kind, *values[row + 1 : row + 1 + tags][:1]].append(
                values[row + 1 + tags : row + width]
            )
    if left:
        raise section.damaged()
    return [(kind, np.array(found, np.int64), group) for (kind, *group), found in rows.items()]


def _nodes_4(section: _Section, old: bool) -> list[tuple[Indices, Array]]:
    blocks = [(np.empty(0, dtype=np.int64), np.empty((0, 3)))]
    for _ in range(section.sizes(2 if old else 4)[0]):
        parametric, count = section.ints(3)[2], section.sizes(1)[0]
        if parametric:
            raise InputError(_PARAMETRIC) if parametric == 1 else section.damaged()
        if old:
            blocks.append(section.tagged_points(count))
        else:
            blocks.append((section.sizes(count), section.reals(3 * count).reshape(-1, 3)))
    return blocks


def _elements_4(section: _Section, old: bool) -> list[tuple[tuple[int, int], tuple[int, Indices]]]:
    """Each block, after the dimension and number of its entity."""
    found = []
    for _ in range(section.sizes(2 if old else 4)[0]):
        (dimension, entity, kind), count = section.ints(3), section.sizes(1)[0]
        width = 1 + _node_count(kind)
        rows = (section.ints if old else section.sizes)(count * width)
        found.append(((dimension, entity), (kind, rows.reshape(-1, width)[:, 1:])))
    return found


def _blocks(elements: Elements, tags: Indices, points: Array) -> list[CellBlock]:
    """Cells by the places of their nodes in the file, and -1 for one that is not there."""
    if not len(tags):
        return []
    order = np.argsort(tags, kind="stable")
    known, ordered = tags[order], points[order]
    twice = (known[1:] == known[:-1]) & (ordered[1:] != ordered[:-1]).any(axis=1)
    if twice.any():
        raise InputError(f"two nodes have the number {known[1:][twice][0]}")
    blocks = []
    for kind, rows, _ in elements:
        place = np.searchsorted(known, rows, "right") - 1
        nodes = np.where(known[place] == rows, order[place], -1)
        blocks.append(CellBlock(gmsh_to_meshio_type[kind], nodes))
    return blocks


def _missing_parts(section: _Section, meshed: set[tuple[int, int]]) -> list[str]:
    parts = section.sizes(1)[0]
    section.ints(2 * section.sizes(1)[0])
    held: set[int] = set()
    for dimension, count in enumerate(section.sizes(4)):
        for _ in range(count):
            entity, owners = section.ints(3)[0], section.ints(section.sizes(1)[0])
            if (dimension, entity) in meshed and dimension == max(meshed)[0]:
                held.update(owners)
            section.reals(6 if dimension else 3)
            for _ in range(2 if dimension else 1):
                section.ints(section.sizes(1)[0])
    return [one_part(parts)] if len(held) == 1 < parts else []


def _remarks(data: bytes) -> list[str]:
    remarks = []
    if re.search(rb"\$Periodic\n(?!\s*(0\s|\0{4}))", data):
        remarks.append(not_periodic("$Periodic"))
    names = ("$NodeData", "$ElementData", "$ElementNodeData")
    if fields := [name for name in names if f"{name}\n".encode() in data]:
        remarks.append(unused_fields(", ".join(fields)))
    return remarks
