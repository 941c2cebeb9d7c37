"""Modules of earlier releases that have moved. Their old names still import."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_NEW_NAMES = {
    "chemorep.potential": "chemorep.model.potential",
    "chemorep.problem.expression": "chemorep.model.expression",
    "chemorep.fem.parallel": "chemorep.parallel",
    "chemorep.diagnostics": "chemorep.simulation.diagnostics.columns",
    "chemorep.runner": "chemorep.simulation.recording.runner",
    "chemorep.simulation.runner": "chemorep.simulation.recording.runner",
    "chemorep.storage.recorder": "chemorep.simulation.recording.recorder",
    "chemorep.verification.manufactured": "chemorep.simulation.data.manufactured",
    "chemorep.problem.data": "chemorep.simulation.data.expressions",
    "chemorep.harness.sweep": "chemorep.sweeps.sweep",
    "chemorep.harness.worker": "chemorep.sweeps.worker",
    "chemorep.harness.results": "chemorep.sweeps.results",
    "chemorep.harness.figures": "chemorep.publishing.figures",
    "chemorep.harness.pictures": "chemorep.publishing.pictures",
    "chemorep.harness.sheets": "chemorep.publishing.sheets",
    "chemorep.harness.tables": "chemorep.publishing.tables",
    "chemorep.harness.report": "chemorep.publishing.report",
    "chemorep.problem.meshfile": "chemorep.meshes.reading",
    "chemorep.problem.soundness": "chemorep.meshes.soundness",
    "chemorep.problem.subdivision": "chemorep.meshes.subdivision",
}


class _Forwarder:
    def find_spec(self, name: str, *where: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _NEW_NAMES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(_NEW_NAMES[module.__name__])


def keep_importable() -> None:
    sys.meta_path.append(_Forwarder())
