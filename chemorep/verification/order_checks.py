"""Whether a scheme has the orders that it declares."""

import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from chemorep.errors import InputError
from chemorep.harness.claims import Finding
from chemorep.model.coefficients import NAMES, SYSTEM_PARTS
from chemorep.problem.case import Case
from chemorep.storage.folder import FAILED
from chemorep.sweeps.results import Results
from chemorep.sweeps.runs import Run
from chemorep.verification.checked_scheme import CheckedScheme
from chemorep.verification.nested import distance
from chemorep.verification.orders import BAND, order_table, refinement_runs
from chemorep.verification.parts import declared_parts
from chemorep.verification.solutions import manufactured_case
from chemorep.verification.verdicts import (
    NO_TERM,
    TIME_BAND,
    TIME_FIRST,
    Check,
    advice_on_order,
    order_in_time,
)
from chemorep.verification.wrong_terms import Compute, diagnose

# For a scheme that uses the model: all differ, so that a coefficient in the wrong place shows.
COEFFICIENTS = {
    "diffusivity": 0.8,
    "sensitivity": 1.3,
    "signal_diffusivity": 1.2,
    "decay_rate": 0.6,
    "production_rate": 0.9,
}
# A short series holds within this of the order, and fails below this share of it.
SHORT_BAND, FAR_BELOW = 0.35, 0.6
# Where `largest_step` shortens the steps, no series starts with more of them.
MOST_STEPS = 200
# Nor does it shorten them below these, at which even explicit schemes are stable on these meshes.
# A shorter run would end before a wrong term had shown.
LEAST_FOR_SPACE, LEAST_FOR_TIME = 1e-5, 1e-4


class ShortSeries(NamedTuple):
    """`declaration` is the advice on what the class declares, for when this series alone fails."""

    runs: list[Run]
    declaration: str
    must_run: bool = False


class OrderChecks:
    """The long series run in the first of the `dimensions`. `largest` limits the steps."""

    def __init__(
        self, checked: CheckedScheme, dimensions: Sequence[int], compute: Compute, largest: float
    ) -> None:
        self._checked, self._scheme, self._compute = checked, checked.choice, compute
        self._dimensions, self._largest = dimensions, largest
        self._tied = self._scheme.order_in_space / self._scheme.order_in_time
        # For each claim about an order in space that is missed, a case of its series.
        self._missed: dict[str, Case] = {}

    def _case(self, solution: str, dimension: int, cells: int, **changes: Any) -> Case:
        degree = min(4, max(1, math.ceil(self._scheme.order_in_space) - 1))
        base = manufactured_case(solution, dimension, cells=[cells] * dimension, residuals=False)
        base = base.vary(v_degree=degree, sigma_degree=degree)
        return self._checked.case(
            base, **COEFFICIENTS if self._scheme.uses_model else {}, **changes
        )

    def _in_space(self, name: str, case: Case, levels: int) -> list[Run]:
        """k shrinks with h, so that both errors have the declared order."""
        runs = list(refinement_runs(case, "space", levels, False, tied=self._tied))
        largest = max(self._largest, LEAST_FOR_SPACE)
        end = min(case.time.end, MOST_STEPS * largest)
        for run in runs:
            steps = math.ceil(end / min(run.case.time.step, largest) - 1e-9)
            run.case = run.case.vary(step=end / steps, end=end)
        return [Run(run.case, **run.labels, series=name, scheme=self._scheme) for run in runs]

    def _in_time(self, dimension: int) -> list[Run]:
        k = min(0.02, max(self._largest, LEAST_FOR_TIME))
        steps, cells = min(round(0.2 / k), MOST_STEPS), 4 if dimension == 3 else 12
        case = self._case("unsteady", dimension, cells, step=k, end=steps * k)
        levels = 5 if steps <= 40 else 4
        return list(refinement_runs(case, "time", levels, False, scheme=self._scheme))

    def _short_series(self) -> dict[str, ShortSeries]:
        """By the words that tell each from the long one. Its third level is run only in doubt."""

        def case_in(dimension: int, **changes: Any) -> Case:
            cells, k = (4, 0.025) if dimension == 3 else (8, 0.0125)
            return self._case("smooth", dimension, cells, step=k, end=0.05, **changes)

        found = {}

        def add(name: str, case: Case, declaration: str, must_run: bool = False) -> None:
            found[name] = ShortSeries(self._in_space(name, case, 3), declaration, must_run)

        for d in sorted(self._dimensions[1:]):
            advice = f"If it is not meant to work in {d}D, declare works_in_dimensions."
            add(f"in {d}D", case_in(d), advice)
        lowest, p = min(self._dimensions), 2.5 if self._checked.takes_any_p else 1.2
        usual = case_in(lowest)
        if (other := case_in(lowest, p=p)).model.p != usual.model.p:
            add(f"at p = {p:g}", other, "If it is meant for one p only, declare that in requires.")
        # A wrong part must outweigh the error of a scheme of order 1, and in 1D cells are cheap.
        usual = usual.vary(cells=[32], step=0.05 / 16) if lowest == 1 else usual
        for part in declared_parts(self._checked.of_class):
            with contextlib.suppress(InputError):  # it does not go with the fixed settings
                if (case := self._checked.case(part.posed(usual))).as_dict() != usual.as_dict():
                    advice = f"Its {part.declared_by} declares that it works {part.words}."
                    add(part.words, case, advice, must_run=True)
        return found

    def checks(self) -> Iterator[Check]:
        dimension, short = self._dimensions[0], self._short_series()
        cells, levels = (3, 3) if dimension == 3 else (6, 4 if self._tied <= 2 else 3)
        case = self._case("smooth", dimension, cells, step=0.0125, end=0.05)
        runs = [*self._in_space("long", case, levels), *self._in_time(dimension)]
        results = self._compute([*runs, *(run for each in short.values() for run in each.runs[:2])])
        long, in_time = results.where(series="long"), results.where(over="time")
        stalled = [run for run in long + in_time if not run.finished]
        yield Check(
            "every step converges",
            "all runs with a smooth solution",
            Finding(f"{len(runs) - len(stalled)} of {len(runs)}", not stalled),
            " ".join(
                f"With k = {run.case.time.step:g} ({run.labels['over']}), {run.record['message']}"
                for run in stalled[:1]
            ),
        )
        timing = [self._order_in_time(in_time, name) for name in "uv"]
        time_holds = all(check.finding.holds for check in timing)
        in_space = list(self._orders_in_space(long, time_holds))
        self._missed |= {check.claim: case for check in in_space if check.finding.holds is False}
        yield from in_space
        yield from timing
        for name, series in short.items():
            # A fault that the long series has too is none of what this one declares.
            if any(check.is_missed for check in in_space):
                series = series._replace(declaration="")
            check = self._short(name, series, results.where(series=name), time_holds)
            if not check.finding.holds:
                check = self._short(name, series, self._compute(series.runs), time_holds)
            # The spectral reference has two fields, in a closed box.
            is_plain = not series.runs[0].case.parts().keys() & SYSTEM_PARTS
            if check.is_missed and series.declaration and is_plain:
                self._missed[check.claim] = series.runs[0].case
            yield check

    def diagnosed(self, checks: Sequence[Check]) -> list[Check]:
        """With the wrong term of each series that has failed, in the advice of its first claim."""
        found, seen = [], []
        for check in checks:
            if (case := self._missed.get(check.claim)) and case not in seen:
                seen.append(case)
                diagnosis = diagnose(case, self._scheme, self._compute)
                advice = f"{check.advice}\n{diagnosis.text if diagnosis else NO_TERM}"
                is_coefficient = diagnosis and diagnosis.term.split()[0] in NAMES
                if is_coefficient and self._scheme.uses_model and not case.model.general_parts():
                    advice += " Its uses_model declares that the forms take each coefficient."
                check = check._replace(advice=advice, diagnoses=[diagnosis] if diagnosis else [])
            found.append(check)
        return found

    def _wanted(self, series: Results) -> dict[str, float]:
        order = self._scheme.order_in_space
        signal = min(order, series[0].case.scheme.v_degree + 1)
        return {"u_l2": order, "u_h1": order - 1, "v_l2": signal, "sigma_l2": signal}

    def _orders_in_space(self, series: Results, time_holds: bool) -> Iterator[Check]:
        """Against the exact solution."""
        table, finest = order_table(series), series[-1].case
        for column, symbol, norm, band in (
            ("u_l2", "u", "L²", BAND),
            ("u_h1", "u", "H¹", 0.1),
            ("v_l2", "v", "L²", BAND),
            ("sigma_l2", "σ", "L²", BAND),
        ):
            wanted = self._wanted(series)[column]
            if wanted <= 0 or (f"order_{column}" not in table and symbol == "σ"):
                continue
            found = _last_order(table, column)
            finding = Finding(f"{found:.3f}", None if np.isnan(found) else found >= wanted - band)
            advice = advice_on_order(found, wanted, "scheme")
            if finding.holds is False:
                control = Run(finest.vary(step=finest.time.step / 2), scheme=self._scheme)
                (halved,) = self._compute([control])
                error = halved.history[f"error_{column}"].iloc[-1] if halved.finished else np.nan
                share = abs(error / table[f"error_{column}"].iloc[-1] - 1)
                # Twice that share may be error in time, on either mesh of the pair.
                shift = np.log2((1 + 2 * share) / (1 - 2 * share)) if share < 0.5 else np.inf
                if found + shift >= wanted - band or not time_holds:
                    text = f"{found:.3f}; halving k moves the error by {share:.0%}"
                    finding = Finding(text, None)
                    advice = TIME_FIRST
            claim = f"{symbol} has order {wanted:g} in {norm}"
            yield Check(claim, f"≥ {wanted:g} − {band}", finding, advice)

    def _order_in_time(self, series: Results, name: str) -> Check:
        """From the differences between runs on one mesh, which hold no error in space."""
        order, finding = self._scheme.order_in_time, Finding("a run did not finish", None)
        if all(run.finished for run in series):
            pairs = itertools.pairwise(run.snapshot() for run in series)
            gaps = np.array([distance(fine, coarse, name) for coarse, fine in pairs])
            finding = order_in_time(gaps, order)
        advice = (
            "Every equation needs the declared order_in_time, v's and the first step too, and "
            "forcing_time must be the time at which the scheme is centred."
        )
        advice += f" After a step, self.{name} must hold the value at its end."
        claim = f"{name} has order {order:g} in time"
        return Check(claim, f"≥ {order:g} − {TIME_BAND}", finding, advice)

    def _short(self, name: str, short: ShortSeries, series: Results, time_holds: bool) -> Check:
        """Its meshes are too coarse to judge more than a gross error."""
        claim = f"u and v have their orders {name}"
        expected = f"within {SHORT_BAND} of those in L² above"
        if stalled := [run for run in series if not run.finished]:
            reason = stalled[0].record["message"].strip().splitlines()[-1]
            crashed = short.must_run and stalled[0].status == FAILED
            finding = Finding(f"a run stopped: {reason}", False if crashed else None)
            return Check(claim, expected, finding, short.declaration, required=crashed)
        table, wanted = order_table(series), self._wanted(series)
        orders = [(_last_order(table, column), wanted[column]) for column in ("u_l2", "v_l2")]
        others = [field for field in series[0].case.field_names if field not in ("u", "v")]
        orders += [(_last_order(table, f"{field}_l2"), wanted["v_l2"]) for field in others]
        text = " and ".join(f"{found:.2f}" for found, _ in orders)
        if all(found >= order - SHORT_BAND for found, order in orders):
            return Check(claim, expected, Finding(text, True), "")
        found, order = min(orders, key=lambda pair: pair[0] / pair[1])
        if found < FAR_BELOW * order and time_holds:
            advice = "The long series above falls short too, so mend that first."
            if short.declaration:
                advice = f"{advice_on_order(found, order, 'scheme')} {short.declaration}"
            return Check(claim, expected, Finding(text, False), advice)
        return Check(claim, expected, Finding(text, None), "", required=False)


def _last_order(table: pd.DataFrame, column: str) -> float:
    return float(table.get(f"order_{column}", pd.Series([np.nan])).iloc[-1])
