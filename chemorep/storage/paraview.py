"""Fields for ParaView. Each step has a VTKFile of its own, so a kill or a resume doubles none."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

import firedrake as fd

from chemorep.fem.internals import vtk_file
from chemorep.parallel import on_root
from chemorep.storage.atomic import storage_errors, write_atomically


def _with_ascii_name(field: fd.Function) -> fd.Function:
    """Firedrake writes no other names, so ψ becomes (psi), which no other field can be called."""

    def spelt(letter: re.Match[str]) -> str:
        word = unicodedata.name(letter[0], "?").split()[-1]
        return f"({word.title() if letter[0].isupper() else word.lower()})"

    name = re.sub(r"[^\x00-\x7f]", spelt, field.name())
    return field if name == field.name() else fd.Function(field.function_space(), field.dat, name)


class ParaviewSeries:
    def __init__(self, folder: Path, fields: Sequence[fd.Function]) -> None:
        self._folder, self._fields = folder, [*map(_with_ascii_name, fields)]

    def write(self, step: int, t: float) -> None:
        fields, comm = self._fields, self._fields[0].comm
        path = self._folder / f"step-{step:010d}.pvd"
        if comm.size > 1:
            vtk_file(str(path), comm).write(*fields, time=t)
        else:
            with storage_errors(path):
                vtk_file(str(path), comm).write(*fields, time=t)
        on_root(comm, lambda: self._list(path, step))

    def _list(self, newest: Path, step: int) -> None:
        """Move the step's entry into fields.pvd, in place of those from its time on."""
        series = self._folder / "fields.pvd"
        pattern = r'<DataSet [^>]*file="step-(\d+)[^>]*>'
        earlier = re.finditer(pattern, series.read_text() if series.exists() else "")
        entries = [entry[0] for entry in earlier if int(entry[1]) < step]
        write_atomically(
            series, re.sub(pattern, lambda new: "\n".join([*entries, new[0]]), newest.read_text())
        )
        newest.unlink()
