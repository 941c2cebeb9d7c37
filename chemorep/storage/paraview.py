"""Fields for ParaView. Each step has a VTKFile of its own, so a kill or a resume doubles none."""

import re
from pathlib import Path

import firedrake as fd

from chemorep.fem.parallel import on_root
from chemorep.simulation import Simulation
from chemorep.storage.atomic import storage_errors, write_atomically


class ParaviewSeries:
    def __init__(self, folder: Path, simulation: Simulation) -> None:
        self._folder, self._simulation = folder, simulation

    def write(self) -> None:
        simulation, comm = self._simulation, self._simulation.mesh.comm
        path = self._folder / f"step-{simulation.step:010d}.pvd"
        fields = [field for field, _ in simulation.scheme.time_levels]
        if comm.size > 1:
            fd.VTKFile(str(path), comm=comm).write(*fields, time=simulation.t)
        else:
            with storage_errors(path):
                fd.VTKFile(str(path), comm=comm).write(*fields, time=simulation.t)
        on_root(comm, lambda: self._list(path))

    def _list(self, newest: Path) -> None:
        """Move the step's entry into fields.pvd, in place of those from its time on."""
        series = self._folder / "fields.pvd"
        pattern = r'<DataSet [^>]*file="step-(\d+)[^>]*>'
        earlier = re.finditer(pattern, series.read_text() if series.exists() else "")
        entries = [entry[0] for entry in earlier if int(entry[1]) < self._simulation.step]
        write_atomically(
            series, re.sub(pattern, lambda new: "\n".join([*entries, new[0]]), newest.read_text())
        )
        newest.unlink()
