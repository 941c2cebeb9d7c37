"""What a run is, by content. It names a run in a sweep's store, and decides whether one resumes."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from chemorep.fingerprint import fingerprint
from chemorep.meshes.companions import files_of
from chemorep.problem.case import Case, CaseError
from chemorep.user_code import imported_by

# The arguments of `Simulation` that stand in for a part of the case.
OBJECTS = ("mesh", "initial", "exact", "scheme")
# In place of a digest that an earlier format of the run folder did not record.
UNKNOWN = "\0unknown"


class Description(NamedTuple):
    """A case, and digests of all that it only refers to. No path is a part of it."""

    case: Case
    # By "mesh.file", "mesh.companions", "scheme.file", "scheme.imports", and "NAME.object".
    content: Mapping[str, str]

    @staticmethod
    def of(case: Case, parts: Mapping[str, Any]) -> "Description":
        """With the files as they are now. Under MPI, all ranks call it."""
        objects = {f"{name}.object": fingerprint(parts[name]) for name in OBJECTS if name in parts}
        return Description(case, file_digests(case) | objects)

    def settings(self) -> dict[str, Any]:
        """Each value by its `section.key`, with the defaults filled in."""
        sections = self.case.model_dump(mode="json", exclude_none=True)
        if self.case.time.tolerance and not self.case.solver.has_tol:
            del sections["solver"]["tol"]
        keys = {
            f"{name}.{key}": value for name in sections for key, value in sections[name].items()
        }
        # Earlier releases stored the constants in lower case, which then made no difference.
        constants = keys.get("model.constants", {})
        if len(lower := {name.lower(): c for name, c in constants.items()}) == len(constants) > 0:
            keys["model.constants"] = constants if lower.keys() & set("xyztpeuv") else lower
        # The order of the fields, of the walls and of the integrals counts too.
        if integrals := keys.pop("output.integrals", None):
            keys["output.integrals"] = [f"{name} = {text}" for name, text in integrals.items()]
        keys |= {name: list(sections[name]) for name in ("fields", "walls") if name in sections}
        return keys | dict(self.content)

    def digest(self) -> str:
        return hashlib.sha256(json.dumps(self.settings(), sort_keys=True).encode()).hexdigest()

    def changes_since(self, stored: "Description") -> dict[str, tuple[Any, Any]]:
        """The old and the new value of each setting that is known to differ."""
        old, new = stored.settings(), self.settings()
        return {
            key: (old.get(key), new.get(key))
            for key in sorted(old.keys() | new.keys())
            if old.get(key) != new.get(key)
            and (old.get(key) != UNKNOWN or (key.endswith(".object") and key not in new))
        }


def file_digests(case: Case) -> dict[str, str]:
    digests = {}
    if case.mesh and case.mesh.file:
        digests["mesh.file"] = _digest([case.mesh.file], "mesh")
        if companions := [path for path in files_of(case.mesh.file)[1:] if path.is_file()]:
            digests["mesh.companions"] = _digest(companions, "mesh")
    if case.scheme.file:
        digests["scheme.file"] = _digest([case.scheme.file], "scheme")
        if modules := imported_by(case.scheme.file):
            digests["scheme.imports"] = _digest((modules[n] for n in sorted(modules)), "scheme")
    return digests


def _digest(paths: Iterable[Path], section: str) -> str:
    digest = hashlib.sha256()
    for path in paths:
        try:
            with path.open("rb") as file:
                hashlib.file_digest(file, lambda: digest)
        except OSError as error:
            raise CaseError(f"cannot read {path}: {error.strerror}", (section,)) from None
    return digest.hexdigest()
