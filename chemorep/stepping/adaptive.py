"""Steps of order 2 on the ladder k₀·2ʲ, so that a few factorisations serve a whole run."""

import math

from chemorep.model import Array
from chemorep.problem.case import Time
from chemorep.solvers.problem import Problem
from chemorep.stepping.base import Step
from chemorep.stepping.clock import Clock
from chemorep.stepping.implicit import ImplicitStep
from chemorep.stepping.two_stage import Guard, TwoStage

# The smallest step, as a share of the first step and of the time reached.
OF_FIRST, OF_TIME = 2.0**-30, 1e-12
# The estimate grows fourfold as k doubles, so below this share of the tolerance that leaves room.
DOUBLE_BELOW = 0.15


class Adaptive(TwoStage):
    columns = ("order", "k", "rejected")

    def __init__(
        self, implicit: ImplicitStep, clock: Clock, guard: Guard, time: Time, problem: Problem
    ) -> None:
        super().__init__(implicit, clock, guard)
        assert time.tolerance
        self._first, self._tolerance, self._scales = time.step, time.tolerance, problem.scales
        self._squared_norms = [problem.norms.mass(f.function_space()) for f in self.state.fields]

    def _error(self, estimate: Array) -> float:
        """The largest over the fields, in L² and relative."""
        w, errors, sizes = self.state.get(), {}, {}
        for field, part, squared_norm in zip(
            self.state.fields, self.state.parts, self._squared_norms, strict=True
        ):
            name = field.name()
            floor = squared_norm(0 * w[part] + 1e-3 * self._scales.floors[name])
            errors[name], sizes[name] = (
                squared_norm(estimate[part]),
                max(squared_norm(w[part]), floor),
            )
        if "sigma" in sizes:  # it tends to 0
            sizes["sigma"] = max(sizes["sigma"], sizes["v"] / self._scales.length**2)
        return math.sqrt(max(abs(errors[name]) / sizes[name] for name in errors))

    def _attempt(self) -> Step:
        rejected = spent = 0
        smallest = max(OF_FIRST * self._first, OF_TIME * self.clock.t)
        while True:
            k, t = self.clock.plan(self._next_k)
            trial = self._try(k, t, persist=False)
            spent += trial.outcome.iterations
            step = Step(
                k,
                t,
                trial.outcome._replace(iterations=spent),
                {"order": 2, "k": k, "rejected": rejected},
            )
            error = math.inf if trial.estimate is None else self._error(trial.estimate)
            if error <= self._tolerance:
                if error < DOUBLE_BELOW * self._tolerance and k >= self._next_k and not rejected:
                    self._next_k *= 2
                return step
            halved = self._next_k / 2
            while halved > 0.501 * k:  # the step was cut short, to land
                halved /= 2
            if halved < smallest:
                reason = trial.objection or f"the error is {error:.3g}, above the tolerance"
                return step._replace(
                    failure=f"even with k = {k:.3g} {reason}; the smallest step is {smallest:.3g}"
                )
            self._next_k, rejected = halved, rejected + 1
