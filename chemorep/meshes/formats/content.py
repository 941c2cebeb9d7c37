"""What the readers of all formats return, and what they have in common."""

from dataclasses import dataclass, field

import numpy as np
from meshio import CellBlock

from chemorep.errors import InputError
from chemorep.meshes.boxes import Indices
from chemorep.model import Array


@dataclass(frozen=True)
class Content:
    points: Array
    blocks: list[CellBlock]
    remarks: list[str] = field(default_factory=list)  # on what the file says in vain
    merge: bool = False  # whether nodes that coincide are one


def not_periodic(source: str) -> str:
    return f"{source} is ignored: periodic sides are not joined, and have no flux like any wall"


def unused_fields(source: str) -> str:
    return f"the fields in it ({source}) are ignored; the initial data come from the case"


def one_part(parts: int) -> str:
    return (
        f"it holds only part of a mesh that was split into {parts}, and the cuts become walls; "
        "save the mesh as one file"
    )


def several(keyword: str) -> str:
    return f"it has {keyword} more than once, which is not supported; save the mesh as one part"


def numbers(text: str, where: str) -> Array:
    """The numbers in a text, which may have Fortran's exponents."""
    plain = text.replace("D", "e").replace("d", "e").replace("\u00a0", " ").strip()
    try:
        return np.fromstring(plain, sep=" ")
    except ValueError:
        word = next((word for word in text.split() if not _is_number(word)), text.strip())
        if text.rstrip().endswith(word) and _is_number(word + "0"):
            raise InputError(f"the file is cut off in {where}") from None
        hint = "; write decimals with a point, and spaces between numbers" if "," in word else ""
        raise InputError(f"{word[:40]!r} in {where} is not a number{hint}") from None


def _is_number(word: str) -> bool:
    try:
        float(word.lower().replace("d", "e"))
    except ValueError:
        return False
    return True


def whole(values: Array, where: str) -> Indices:
    if not ((np.abs(values) < 2**53) & (values == np.floor(values))).all():
        raise InputError(f"the file is damaged: a count or node number in {where} is not whole")
    return values.astype(np.int64)
