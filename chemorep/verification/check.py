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
from chemorep.verification.checked_scheme import Check, CheckedScheme
from chemorep.verification.order_checks import OrderChecks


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
            checks = list(OrderChecks(checked, dimensions, compute, largest).checks())
            if all(check.finding.holds for check in checks if check.required):
                break
        return checks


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

    Raises:
        ChemorepError: The scheme cannot be loaded or cannot run, or a setting cannot be used.
    """
    if out is not None and Path(out).is_file():
        raise InputError(f"{out} is a file; counterexamples need a folder")
    checked = CheckedScheme(scheme, settings or {})
    from chemorep.verification.search import CounterexampleSearch  # it needs Firedrake

    search = CounterexampleSearch(
        checked, None if out is None else Path(out), options.get("progress", True)
    )
    table = pd.DataFrame(
        {
            "claim": check.claim,
            "expected": check.expected,
            "measured": check.finding.measured,
            "verdict": check.finding.verdict,
            "required": check.required,
            "advice": check.advice if check.required and not check.finding.holds else "",
            "counterexample": str(check.counterexample or ""),
        }
        for check in (*search.checks(), *_orders(checked, search.dimensions, options))
    )
    table.attrs["notes"] = search.notes()
    return table
