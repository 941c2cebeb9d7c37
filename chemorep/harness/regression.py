"""A fresh computation of a study against its stored summary and verdicts.

The stored numbers are this code's own, so this guards against change, not against error.
"""

import io
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from chemorep.errors import InputError
from chemorep.harness.publish import evaluate
from chemorep.harness.study import Size, Study
from chemorep.harness.tolerances import allowed_change
from chemorep.publishing.tables import as_csv, cell_text


def baseline_folder(study: Study, folder: Path) -> Path:
    return folder if study.guarded_at is Size.FULL else folder / study.guarded_at


def regress(study: Study, folder: Path, **options: Any) -> list[str]:
    """One line for each difference from the results stored in `folder`."""
    baseline = baseline_folder(study, folder)
    try:
        summary, claims = (pd.read_csv(baseline / f"{name}.csv") for name in ("summary", "claims"))
    except (OSError, ValueError) as error:
        raise InputError(f"there are no stored results to compare with: {error}") from None
    with tempfile.TemporaryDirectory(prefix="chemorep-") as store:
        fresh = evaluate(study, study.guarded_at, Path(store), **options)
    return [
        *fresh.crashes(),
        *verdict_differences(claims, fresh.claims),
        *number_differences(study, summary, fresh.summary, fresh.results.labels()),
    ]


def verdict_differences(stored: pd.DataFrame, fresh: pd.DataFrame) -> list[str]:
    both = stored.merge(fresh, on="claim", how="outer", suffixes=("_was", "")).fillna("absent")
    return [
        f"claim '{row.claim}': was {row.verdict_was} ({row.measured_was}), "
        f"is {row.verdict} ({row.measured})"
        for row in both[both["verdict_was"] != both["verdict"]].itertuples()
    ]


def number_differences(
    study: Study, stored: pd.DataFrame, fresh: pd.DataFrame, labels: list[str]
) -> list[str]:
    fresh = pd.read_csv(io.StringIO(as_csv(fresh)))
    if list(stored.columns) != list(fresh.columns) or len(stored) != len(fresh):
        shapes = (f"{len(table)} rows of {', '.join(table.columns)}" for table in (stored, fresh))
        return ["the summary had {} and has {}".format(*shapes)]
    differences = []
    for column in stored.columns:
        old, new = stored[column], fresh[column]
        allowed = allowed_change(study.tolerances, stored, column)
        same = (old == new) | (old.isna() & new.isna()) | np.isinf(allowed)
        if all(values.dtype.kind in "if" for values in (old, new)):
            same |= (old - new).abs() <= allowed
        for row in np.flatnonzero(~same):
            named = ((label, cell_text(stored[label][row])) for label in labels if label in stored)
            where = ", ".join(f"{label}={value}" for label, value in named if value)
            limit = f" (tolerance {allowed[row]:.2g})" if allowed[row] else ""
            differences.append(f"{where}: {column} was {old[row]}, is {new[row]}{limit}")
    return differences
