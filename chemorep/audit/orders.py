"""Whether a code has its declared orders in one dimension, and if not, what is wrong."""

import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from chemorep.audit.auditfile import AuditFile
from chemorep.audit.runs import FailedRun, Runs
from chemorep.diagnosis import series, suspects
from chemorep.diagnosis.comparison import BAND, NEGLIGIBLE, Comparison, moments
from chemorep.diagnosis.problem import BoxProblem, Sample, Solution
from chemorep.diagnosis.spectral import NoReference
from chemorep.diagnosis.suspects import Diagnosis
from chemorep.harness.claims import Finding
from chemorep.model import Array
from chemorep.verification import verdicts
from chemorep.verification.search import in_words
from chemorep.verification.verdicts import Check

UNSTABLE = (
    "The problem is smooth and positive, so the likely cause is an unstable step. If the code is "
    "explicit, declare its limit in largest_step."
)
FEW_DIGITS = "Write the result with 15 digits, and solve the code's equations as accurately."
FIXED = "If the code cannot vary that number, put its value into [model] and its key into fixed."


def _moments(solution: Solution, sample: Sample, name: str) -> Array:
    return moments(sample, getattr(sample, name), solution.problem.box)


class Plan:
    """The problems that measure the orders in one dimension."""

    def __init__(self, file: AuditFile, dimension: int) -> None:
        code, largest = file.code, file.largest_step
        self.dimension, own = dimension, (code.periodic,) * dimension

        def smooth(periodic: Sequence[bool]) -> BoxProblem:
            model, box = file.model_for_orders, file.box(dimension)
            return series.smooth_problem(model, box, periodic, code.square)

        tied, takes_steps = code.order_in_space / (code.order_in_time or 1), code.order_in_time > 0
        problem = smooth(own)
        self.in_space = series.in_space(problem, tied, largest)
        self.in_time = series.in_time(problem, largest) if takes_steps else []
        self.counting = series.for_counting_steps(problem, largest) if takes_steps else []
        # With the other kind of side along all axes, or along one.
        flips = dict.fromkeys([(True,) * dimension, *map(tuple, np.eye(dimension, dtype=bool))])
        self.other_sides = [
            series.in_space(smooth(np.not_equal(own, flip).tolist()), tied, largest)[:-1]
            for flip in flips
        ]

    def problems(self) -> list[BoxProblem]:
        return [*self.in_space, *self.in_time, *self.counting, *itertools.chain(*self.other_sides)]


class OrderAudit:
    """`comparison` is that of its last series in space, once `checks` has got that far."""

    def __init__(self, file: AuditFile, plan: Plan, runs: Runs) -> None:
        self._code, self._plan, self._runs = file.code, plan, runs
        self._where = f" in {plan.dimension}D" if len(set(file.code.dimensions)) > 1 else ""
        self.comparison: Comparison | None = None

    def checks(self) -> Iterator[Check]:
        plan, runs = self._plan, self._runs
        usual = plan.in_space[: series.USUAL_LEVELS]
        solutions = runs.solutions([*plan.counting, *usual[::-1], *plan.in_time])
        lost = [each.problem for each in solutions if not each.is_finite]
        yield Check(
            f"u and v stay finite{self._where}",
            "all runs with a smooth solution",
            Finding(f"{len(solutions) - len(lost)} of {len(solutions)}", not lost),
            f"{UNSTABLE}\nTo see it: {runs.shell_line(runs.stem(lost[0]))}" if lost else "",
        )
        if lost:
            return
        start = self._start(runs.solutions(usual))
        extra, count = self._count_steps(solutions)
        timing = [self._order_in_time(name) for name in "uv" if plan.in_time]
        found: list[Diagnosis] = []
        for problems in (usual, plan.in_space):
            if not all(each.is_finite for each in runs.solutions(problems)):
                break
            self.comparison = given = Comparison(
                runs.solutions(problems), self._code.order_in_space
            )
            found = self._diagnoses(given, extra) if start.finding.holds else []
            if found or not start.finding.holds or (given.converges and not given.is_in_doubt):
                break
        in_space = self._orders_in_space(given, not any(check.is_missed for check in timing))
        checks = [start, *count, *in_space, *timing]
        if found or not start.finding.holds:  # the other verdicts only follow from that
            checks = [each if each is start else each._replace(advice="") for each in checks]
        if found or (start.finding.holds and not given.converges):
            first = next(n for n, check in enumerate(checks) if check.is_missed)
            texts = [each.text for each in found]
            texts = texts or [checks[first].advice, f"{verdicts.NO_TERM} {given.place_of_error()}"]
            texts += [FIXED] if any("as if it were 1 " in text for text in texts) else []
            advice = "\n".join(filter(None, texts))
            checks[first] = checks[first]._replace(advice=advice, diagnoses=found)
        yield from checks

    def _start(self, solutions: Sequence[Solution]) -> Check:
        errors = suspects.start_errors(solutions)
        holds = suspects.is_right_start(errors)
        swapped = None if holds else suspects.swapped_data(solutions)
        advice = (
            "Mend this first: see how the code sums the rows of u0 and v0, and whether each value "
            "stands beside its own coordinates."
        )
        return Check(
            f"the code starts from the data{self._where}",
            "no error at t = 0, or one that falls with h",
            Finding(f"error {errors[-1]:.1e}" if errors[-1] > 1e-12 else "no error", holds),
            swapped.text if swapped else advice,
            diagnoses=[swapped] if swapped else [],
        )

    def _count_steps(self, solutions: Sequence[Solution]) -> tuple[int, list[Check]]:
        """A step too many is an error of order 1 in time, which no order need show."""
        if not self._plan.counting:
            return 0, []
        few, many = (
            _moments(each, each.samples[-1], "u") - _moments(each, each.samples[0], "u")
            for each in self._runs.solutions(self._plan.counting)
        )
        n, m = (each.steps for each in self._plan.counting)
        with np.errstate(all="ignore"):
            ratio = few @ many / (many @ many)  # (1 + extra/n)/(1 + extra/m)
            is_clear = np.linalg.norm(few - ratio * many) < 0.1 * np.linalg.norm(few - many)
            surplus = float((ratio - 1) / (1 / n - ratio / m)) if is_clear else 0.0
        extra = round(surplus) if abs(surplus - round(surplus)) < 0.15 else 0
        finding = Finding(f"u changes as in {n + surplus:.1f} steps for {n}", abs(surplus) < 0.4)
        for each in solutions if finding.holds else ():
            t, problem = each.samples[-1].t, each.problem
            if abs(t - problem.end) > 0.5 * problem.step + 1e-6:
                finding = Finding(f"a run ends at t = {t:g}, and not at {problem.end:g}", False)
        advice = "Count the steps with an integer: a sum of steps misses the end by round-off."
        claim = f"the code takes the given steps{self._where}"
        return extra, [Check(claim, "none more or fewer", finding, advice)]

    def _diagnoses(self, given: Comparison, extra: int) -> list[Diagnosis]:
        found = []
        if extra:
            given = Comparison(given.solutions, given.order, extra_steps=extra)
            count = "one step" if abs(extra) == 1 else f"{abs(extra)} steps"
            term = f"{count} too {'many' if extra > 0 else 'few'}"
            found.append(Diagnosis(term, math.nan, f"The code takes {term}."))
        if given.converges:
            return [d._replace(text=f"{d.text} {suspects.restored(given)}") for d in found]
        other = suspects.wrong_term(given) or self._other_sides(given)
        return [*found, other] if other else []

    def _other_sides(self, given: Comparison) -> Diagnosis | None:
        """No smooth data fit both a wall and a seam, so this takes runs of its own."""
        if min(given.observed_order(0), given.observed_order(1)) > 0.6:
            return None
        for problems in self._plan.other_sides:
            with contextlib.suppress(FailedRun, NoReference):
                solutions = self._runs.solutions(problems)
                changed = Comparison(solutions, given.order, extra_steps=given.extra_steps)
                if not (all(each.is_finite for each in solutions) and changed.converges):
                    continue
                sides = zip("xyz", problems[0].periodic, strict=False)
                axes = in_words(x for x, periodic in sides if periodic != self._code.periodic)
                term, text = (
                    "periodic walls",
                    f"The code is periodic along {axes}, and has no walls",
                )
                if self._code.periodic:
                    term, text = "walls", f"The code has walls along {axes}, and is not periodic"
                return Diagnosis(term, math.nan, f"{text} there. {suspects.restored(changed)}")
        return None

    def _orders_in_space(self, given: Comparison, time_holds: bool) -> Iterator[Check]:
        order = given.order
        for field, name in enumerate("uv"):
            found = given.observed_order(field)
            finding = Finding(f"{found:.3f}", given.has_order(field))
            advice = verdicts.advice_on_order(found, order, "code")
            if not math.isfinite(found):
                text = f"the error {given.errors[field, -1]:.0e} is too small to show an order"
                finding, advice = Finding(text, found > 0 or None), FEW_DIGITS
            elif finding.holds and found < order - BAND:
                text = f"{found:.3f}, but the orders {order:g} and {order + 1:g} explain the errors"
                finding = Finding(text, True)
            elif not (finding.holds or time_holds or given.has_other_limit):
                finding, advice = Finding(finding.measured, None), verdicts.TIME_FIRST
            claim = f"{name} has order {order:g} in L²{self._where}"
            yield Check(claim, f"≥ {order:g} − {BAND}", finding, advice)
        percent = 100 * max(given.limit_error, NEGLIGIBLE, 3 * given.floors.max())
        size = f"{float(f'{percent:.2g}'):g} %"
        text = (
            f"the limit is off by {size}"
            if given.has_other_limit
            else f"no error shows above {size}"
        )
        yield Check(
            f"the limit for h → 0 solves the model{self._where}",
            "no error that outlasts the refinement",
            Finding(f"{text} of the change during the run", not given.has_other_limit),
            "",
        )

    def _order_in_time(self, name: str) -> Check:
        solutions, order = self._runs.solutions(self._plan.in_time), self._code.order_in_time
        ends = np.array([_moments(each, each.samples[-1], name) for each in solutions])
        gaps = np.linalg.norm(np.diff(ends, axis=0), axis=1) / (np.linalg.norm(ends[-1]) or 1.0)
        gaps = gaps[gaps > max(solutions[-1].rounding, 1e-14)]
        finding = Finding("halving k changes it by no more than round-off", None)
        advice = f"{FEW_DIGITS} If it chooses its own steps, declare order_in_time = 0."
        if len(gaps) > 1:
            finding = verdicts.order_in_time(gaps, order)
        if finding.holds is False:
            advice = "Every equation needs the declared order_in_time, v's and the first step too."
        claim = f"{name} has order {order:g} in time{self._where}"
        return Check(claim, f"≥ {order:g} − {verdicts.TIME_BAND}", finding, advice)
