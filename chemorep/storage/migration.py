"""The record of a run folder of an earlier format, in the terms of the present one."""

import math
from collections.abc import Mapping
from typing import Any

from chemorep.problem.description import UNKNOWN


def content_of(record: dict[str, Any]) -> dict[str, str]:
    """Formats 1 and 2 had the digests within a copy of the case, and only the names of objects."""
    if record["format"] >= 3:
        return record["content"]
    identity = record["identity"]
    content = {f"{name}.object": UNKNOWN for name in record.get("objects", {})}
    if digest := identity.get("mesh", {}).get("file"):
        content |= {"mesh.file": digest, "mesh.companions": UNKNOWN}
    if digest := identity["scheme"].get("file"):
        content |= {"scheme.file": digest, "scheme.imports": identity.get("imports", UNKNOWN)}
    if "scheme" in record.get("objects", {}):
        # Format 1 kept the case's own scheme here. `objects` has the name of the class that ran.
        content |= dict.fromkeys(("scheme.name", "scheme.file", "scheme.from_python"), UNKNOWN)
    return content


def changed_start(first: Mapping[str, float], stored: Mapping[str, float], noise: float) -> str:
    """A column in which two first rows differ by more than round-off, or the energy's `noise`.

    Formats 1 and 2 did not record a mesh or data passed as objects, but the first row shows them.
    """
    for column, allowed in (("mass", 0.0), ("int_v", 0.0), ("scheme_energy", noise)):
        now = first.get(column, math.nan)  # a model may have no energy
        if not (
            math.isnan(now) or math.isclose(now, stored[column], rel_tol=1e-8, abs_tol=allowed)
        ):
            return column
    return ""
