"""Runs to do and runs done, each with the labels that tell it from the others."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from chemorep.problem.formula import meant_by
from chemorep.storage.folder import FAILED, StoredRun
from chemorep.sweeps.runs import Run as Run

# For a label with the name of one of the table's own columns.
_OWN = {name: f"case_{name}" for name in ("status", "message", "cautions")}


class Result(StoredRun):
    """A stored run of a sweep or a study.

    Args:
        folder: The run folder.
        labels: What tells it from the other runs.
    """

    def __init__(self, folder: Path, labels: Mapping[str, Any]) -> None:
        super().__init__(folder)
        self.labels = dict(labels)

    @property
    def failed_step(self) -> float:
        """The step that did not converge, or nan."""
        return self.record.get("failed_step", math.nan)

    @property
    def energy_defect(self) -> float:
        """The largest k |δ_t E_h + Φ| over the size of the first energy. It needs `energy_law`."""
        defects = self.history["t"].diff() * self.history["energy_defect"].abs()
        return float(defects.max() / (abs(self.history["scheme_energy"][0]) or 1.0))

    def largest_rise(self, column: str) -> float:
        """How much a quantity rises in one step, at most.

        Args:
            column: A column of the history.

        Returns:
            The rise over the size of the first value. It is negative if the column always falls.
        """
        values = self.history[column]
        return float(values.diff().max() / (abs(values[0]) or 1.0))


class Results(list[Result]):
    """The runs of a sweep or a study, in their order."""

    def __repr__(self) -> str:
        return repr(self.table(lambda run: {}))

    def _repr_html_(self) -> str:
        return self.table(lambda run: {}).to_html()

    def where(self, **labels: Any) -> Results:
        """Select runs.

        Args:
            **labels: The values that they must have.

        Returns:
            Those that have them all.
        """
        return Results(r for r in self if all(r.labels.get(k) == v for k, v in labels.items()))

    def one(self, **labels: Any) -> Result:
        """Select a single run.

        Args:
            **labels: The values that it must have.

        Returns:
            The run that has them all.

        Raises:
            LookupError: If there is none, or more than one.
        """
        found = self.where(**labels)
        if len(found) != 1:
            raise LookupError(f"{len(found)} runs have the labels {labels}")
        return found[0]

    def versions(self) -> dict[str, str]:
        """Those that computed the runs; several of one library are joined by "and"."""
        found: dict[str, dict[str, None]] = {}
        for run in self:
            for name, version in run.record["versions"].items():
                found.setdefault(name, {})[version] = None
        return {name: " and ".join(versions) for name, versions in found.items()}

    def labels(self) -> list[str]:
        """The names of all labels."""
        return list(dict.fromkeys(label for run in self for label in run.labels))

    def values_of(self, label: str) -> list[Any]:
        """The values that a label takes.

        Args:
            label: Its name.

        Returns:
            Each value once, in the order of the runs.
        """
        return list(dict.fromkeys(r.labels[label] for r in self if r.labels.get(label) is not None))

    def groups(self, *labels: str) -> Iterator[tuple[dict[str, Any], Results]]:
        """Group the runs.

        Args:
            *labels: The names of the labels that the runs of a group share.

        Yields:
            The values of those labels, and the runs that have them.
        """
        for key in dict.fromkeys(tuple(r.labels.get(label) for label in labels) for r in self):
            group = dict(zip(labels, key, strict=True))
            yield group, self.where(**group)

    def with_history(self) -> Results:
        """Without the runs that ended in an error other than a step that did not converge."""
        return Results(r for r in self if r.status != FAILED)

    def table(self, measure: Callable[[Result], Mapping[str, Any]] | None = None) -> pd.DataFrame:
        """Tabulate the runs.

        Args:
            measure: Gives the further columns of a run; by default a finished run's last row. If a
                swept constant of the model is called `mass`, that of the history is `last_mass`.

        Returns:
            One row for each run, which begins with its labels and its status.
        """

        def last_row(result: Result) -> Mapping[str, Any]:
            if not result.finished:
                return {}
            constants = result.record["case"]["model"].get("constants", ())
            hidden = [name for name in result.labels if meant_by(name, constants)]
            row = result.history.iloc[-1].rename({n: f"last_{n}" for n in hidden}).to_dict()
            return row | ({"cautions": " | ".join(result.cautions)} if result.cautions else {})

        measure = measure or last_row
        blank = dict.fromkeys(self.labels())
        rows = []
        for run in self:
            labels = {_OWN.get(name, name): value for name, value in (blank | run.labels).items()}
            labels["status"] = run.status
            measured = {"message": run.record["message"]} if run.status == FAILED else measure(run)
            rows.append(labels | {k: v for k, v in measured.items() if k not in labels})
        return pd.DataFrame(rows)

    def histories(self) -> pd.DataFrame:
        """All histories in one long table, with the labels and the status as columns.

        A label that a history has too, such as the time step `step`, becomes `case_step`.
        """
        tables = []
        for run in self.with_history():
            table = run.history.copy()
            for name, value in (run.labels | {"status": run.status}).items():
                table[f"case_{name}" if name in table else name] = [value] * len(table)
            tables.append(
                table.assign(case_status=run.labels["status"]) if "status" in run.labels else table
            )
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
