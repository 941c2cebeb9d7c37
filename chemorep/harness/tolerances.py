"""How far a study's numbers may move: what the regression allows, and what pages leave out."""

import fnmatch
import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from chemorep.publishing.tables import ROUND_OFF


class Tolerance(NamedTuple):
    """How far the regression lets `columns` (a pattern) move, in the rows that match `rows`."""

    columns: str
    relative: float
    absolute: float
    rows: str | None


def allowed_change(rules: Sequence[Tolerance], table: pd.DataFrame, column: str) -> pd.Series:
    numeric = table[column].dtype.kind in "if"
    size = table[column].abs().fillna(0.0) if numeric else pd.Series(0.0, table.index)
    allowed = pd.Series(0.0, table.index)
    for rule in rules:
        if fnmatch.fnmatchcase(str(column), rule.columns) and (numeric or np.isinf(rule.absolute)):
            rows = table.query(rule.rows).index if rule.rows else table.index
            allowed[rows] = rule.absolute + rule.relative * size[rows]
    return allowed


def without_noise(
    rules: Sequence[Tolerance], table: pd.DataFrame, labels: Collection[str]
) -> pd.DataFrame:
    """The table for a page: no digit of a measured value lies below its tolerance."""

    def applies(rule: Tolerance) -> bool:
        try:
            return rule.rows is None or table.query(rule.rows) is not None
        except NameError:  # a further table need not have the summary's labels
            return False

    def rounded(value: float, noise: float) -> float | str:
        if not (0 < noise < math.inf and math.isfinite(value)) or value.is_integer():
            return value
        return ROUND_OFF if abs(value) < noise else round(value, -math.floor(math.log10(noise)))

    table = table.reset_index(drop=True)
    rules, shown = list(filter(applies, rules)), table.copy()
    if rules and table.columns.is_unique:
        for column in table.select_dtypes("float").columns.difference(list(labels), sort=False):
            shown[column] = list(map(rounded, table[column], allowed_change(rules, table, column)))
    return shown
