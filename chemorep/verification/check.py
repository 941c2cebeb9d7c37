"""The checks that any scheme goes through: its promises and its declared orders."""

import math
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from chemorep.errors import ChemorepError, InputError
from chemorep.storage.folder import FAILED
from chemorep.sweeps.results import Results
from chemorep.sweeps.runs import Run
from chemorep.sweeps.sweep import run_all
from chemorep.verification.checked_scheme import CheckedScheme
from chemorep.verification.order_checks import OrderChecks
from chemorep.verification.parts import declared_parts
from chemorep.verification.search import in_words
from chemorep.verification.verdicts import Check, table_of


def _orders(
    checked: CheckedScheme, dimensions: Sequence[int], options: dict[str, Any]
) -> list[Check]:
    with tempfile.TemporaryDirectory(prefix="chemorep-") as store:

        def compute(runs: Iterable[Run]) -> Results:
            results = run_all(runs, store, **options)
            for result in results.where(series="long") + results.where(series=None):
                if result.status == FAILED:
                    raise ChemorepError(f"the scheme cannot run: {result.record['message']}")
            return results

        # An order that shows with long steps needs no short ones, which cost more and show less.
        for largest in dict.fromkeys([math.inf, checked.choice.largest_step]):
            orders = OrderChecks(checked, dimensions, compute, largest)
            checks = list(orders.checks())
            if not any(check.is_missed for check in checks):
                break
        return orders.diagnosed(checks)


def _parts_tried(checked: CheckedScheme, table: pd.DataFrame) -> str:
    declared = [part.words for part in declared_parts(checked.of_class)]
    tried = [words for words in declared if table["claim"].str.endswith(words).any()]
    text = "The scheme declares no part of the general model, so none was tried."
    if tried:
        text = f"The orders were tried {in_words(tried)}, one part at a time."
    if others := [words for words in declared if words not in tried]:
        reason = f"The fixed settings leave no series of its own {in_words(others)}."
        return f"{text} {reason}" if tried else reason
    return text


def check_scheme(
    scheme: str | Path | type,
    *,
    settings: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Search for counterexamples to a scheme's promises and test its orders, as `chemorep check`.

    Args:
        scheme: A built-in name, a Python file or a subclass of `Scheme`.
        settings: Values that every run keeps, by their names in `Case.vary`, as `--set` gives them.
        out: The folder for counterexamples; by default a new temporary one, if there are any.
        **options: Passed to `run_all`, such as `jobs`.

    Returns:
        One row a check, with `claim`, `expected`, `measured` and `verdict`. The scheme passes if
        all rows that are `required` hold. For one that does not, `advice` says what to look at,
        and `counterexample` is the path of a case file, if it has one. The table's
        `attrs["notes"]` say what was tried, and what happened there that breaks no promise.
        `attrs["diagnosis"]` maps the wrong term, if one is proved, to its factor.

    Raises:
        ChemorepError: The scheme cannot be loaded or cannot run, or a setting cannot be used.
    """
    if out is not None and Path(out).is_file():
        raise InputError(f"{out} is a file; counterexamples need a folder")
    checked = CheckedScheme(scheme, settings or {})
    from chemorep.verification.scheme_search import SchemeSearch  # it needs Firedrake

    search = SchemeSearch(
        checked, None if out is None else Path(out), options.get("progress", True)
    )
    table = table_of([*search.checks(), *_orders(checked, search.dimensions, options)])
    table.attrs["notes"] = [*search.notes(), _parts_tried(checked, table)]
    return table
