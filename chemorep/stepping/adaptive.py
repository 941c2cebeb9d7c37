"""Steps of order 2 and of the sizes k₀·2ʲ, so that a few factorisations serve a whole run."""

import math

from chemorep.model import Array
from chemorep.problem.case import Time
from chemorep.solvers.implicit import ImplicitSolver
from chemorep.stepping.base import Level, Step
from chemorep.stepping.clock import Clock
from chemorep.stepping.two_stage import Guard, TwoStage

# The smallest step, as a share of the first step and of the time reached.
OF_FIRST, OF_TIME = 2.0**-30, 1e-12
# The estimate grows fourfold as k doubles, so below this share of the tolerance that leaves room.
DOUBLE_BELOW = 0.15


class Adaptive(TwoStage):
    columns = ("order", "k", "rejected")

    def __init__(self, solver: ImplicitSolver, clock: Clock, guard: Guard, time: Time) -> None:
        super().__init__(solver, clock, guard)
        assert time.tolerance
        self._first, self._tolerance = time.step, time.tolerance
        norms = solver.system.norms
        self._squared_norms = [norms.mass(f.function_space()) for f in self.unknowns.fields]

    def step(self, level: Level) -> Step:
        next_k, rejected, spent = level.next_k, 0, 0
        smallest = max(OF_FIRST * self._first, OF_TIME * level.time.t)
        while True:
            time = self.clock.plan(level.time, next_k)
            trial = self._try_stages(level, time, persist=False)
            spent += trial.convergence.iterations
            trial = trial._replace(convergence=trial.convergence._replace(iterations=spent))
            error = math.inf if trial.estimate is None else self._error(trial.estimate)
            if error <= self._tolerance:
                if error < DOUBLE_BELOW * self._tolerance and time.k >= next_k and not rejected:
                    next_k *= 2
                return self._step_of(trial, time, next_k, k=time.k, rejected=rejected)
            while next_k > 0.501 * time.k:  # more than once, if the step was cut short to land
                next_k /= 2
            if next_k < smallest:
                reason = trial.objection or f"the error is {error:.3g}, above the tolerance"
                if not trial.convergence.converged:
                    reason = "the solver does not converge"
                failure = (
                    f"even with k = {time.k:.3g} {reason}; the smallest step is {smallest:.3g}"
                )
                return self._step_of(trial, time, next_k)._replace(failure=failure)
            rejected += 1

    def _error(self, estimate: Array) -> float:
        """The largest over the unknowns, in L² and relative to each."""
        y, scales, errors, sizes = self.unknowns.get(), self.solver.system.scales, {}, {}
        for field, part, squared_norm in zip(
            self.unknowns.fields, self.unknowns.parts, self._squared_norms, strict=True
        ):
            name = field.name()
            floor = squared_norm(0 * y[part] + 1e-3 * scales[name].floor)
            errors[name] = squared_norm(estimate[part])
            sizes[name] = max(squared_norm(y[part]), floor)
        for name in sizes:
            if gradient_of := scales[name].gradient_of:
                sizes[name] = max(sizes[name], sizes[gradient_of[0]] / gradient_of[1] ** 2)
        return math.sqrt(max(abs(errors[name]) / sizes[name] for name in errors))
