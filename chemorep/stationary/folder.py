"""The folder of `chemorep steady`. Each state in it is stored as a run of no steps."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from chemorep.errors import InputError
from chemorep.problem.case import Case
from chemorep.problem.description import Description
from chemorep.publishing import figures
from chemorep.stationary import drawing
from chemorep.stationary.diagram import Diagram
from chemorep.stationary.dispersion import Dispersion
from chemorep.stationary.parameter import Parameter
from chemorep.stationary.problem import Problem
from chemorep.stationary.states import State
from chemorep.storage import folder as layout
from chemorep.storage.atomic import write_atomically
from chemorep.storage.history import HistoryWriter
from chemorep.storage.writer import FolderClaim, new_record, write_record

_OURS = (
    layout.RECORD, layout.HISTORY, layout.SNAPSHOTS, "state.csv", "rates.csv", "dispersion.csv",
    "branches.csv", "points.csv", "states",
)  # fmt: skip


class Folder:
    """Without a path it writes nothing."""

    def __init__(self, path: str | Path | None, parts: Mapping[str, Any]) -> None:
        self._path, self._parts = None if path is None else Path(path), parts

    def __enter__(self) -> Folder:
        for name in _OURS:
            if self._path and (self._path / name).exists():
                raise InputError(f"{self._path} already holds {name}; choose another folder")
        self._claim = self._path and FolderClaim(self._path)
        return self

    def __exit__(self, *error: object) -> None:
        if self._claim:
            self._claim.release()

    def _store(self, folder: Path, case: Case, state: State, **more: Any) -> None:
        state.snapshot.save(folder / layout.SNAPSHOTS / f"step-{0:010d}.npz")
        HistoryWriter(folder / layout.HISTORY, [{"step": 0, "t": 0.0, "iterations": 0} | state.row])
        own = {"case": case.as_dict(), "equations": case.equations().splitlines()}
        write_record(folder, self._record | own | {"cautions": state.cautions} | more)

    def _write(self, tables: Mapping[str, pd.DataFrame], **drawn: Any) -> None:
        assert self._path
        for name, table in tables.items():
            write_atomically(self._path / f"{name}.csv", table.to_csv(index=False))
        with figures.journal_style():
            for name, draw in drawn.items():
                figure = figures.tidied(draw())
                figure.set_layout_engine("none")  # laid out once, for both files
                for suffix in ("png", "pdf"):
                    figures.save(figure, self._path / f"{name}.{suffix}")

    def write_state(self, problem: Problem, state: State, dispersion: Dispersion | None) -> None:
        if self._path is None:
            return
        self._record = new_record(Description.of(problem.case, self._parts)) | {
            "status": layout.FINISHED,
            "stationary": True,
            "mesh": asdict(problem.simulation.mesh_report),
            "steps": 0,
            "broken_promises": {},
        }
        self._first = problem.case, state
        self._store(self._path, *self._first, verdict=state.verdict)
        tables = {"state": pd.DataFrame([state.row]), "rates": state.rates}
        self._write(tables, state=lambda: drawing.state_and_modes(state))
        if dispersion:
            tables = {"dispersion": dispersion.of_domain}
            self._write(tables, dispersion=lambda: drawing.dispersion_curve(dispersion))

    def write_diagram(self, diagram: Diagram, parameter: Parameter) -> None:
        if self._path is None or not diagram.entries:
            return
        table = diagram.branches
        self._write({"branches": table, "points": diagram.points})
        self._store(self._path, *self._first, verdict=self._first[1].verdict, notes=diagram.notes)
        rows = zip(
            table[diagram.column("folder")], table[diagram.name], diagram.states, strict=True
        )
        for name, value, state in rows:
            self._store(self._path / name, parameter.case_at(value), state)
        self._write({}, diagram=lambda: drawing.branches(diagram, self._first[0]))
