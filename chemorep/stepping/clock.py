"""The times of a run: where a step ends, so as to pass none at which the run has to stop."""

import math
from typing import NamedTuple

from chemorep.problem.case import Output, Time


class Instant(NamedTuple):
    """The time t, reached from `origin` by `steps` steps of the size k.

    Equal steps are counted, not added up, so that t is a multiple of k to the last digit.
    """

    t: float
    k: float
    origin: float
    steps: int
    is_output_time: bool = False


class Clock:
    def __init__(self, time: Time, output: Output, depends_on_t: bool) -> None:
        self._time, self._output = time, output
        # An estimate of the error cannot see what begins and ends between two of its stages.
        self.max_step = time.max_step or (time.default_max_step if depends_on_t else math.inf)

    def instant(self, t: float, step: int) -> Instant:
        """That of a run which has reached t in so many steps."""
        equal = not self._time.tolerance and t == step * self._time.step
        return Instant(t, self._time.step, 0.0, step) if equal else Instant(t, 0.0, t, 0)

    def _slack(self, t: float, k: float) -> float:
        """Times closer than this are one. A case may miss a multiple of its step by as much."""
        return 1e-12 * t if self._time.tolerance else 2e-6 * k

    def is_end(self, now: Instant) -> bool:
        return now.t >= self._time.end - self._slack(self._time.end, now.k)

    def _next_output(self, now: Instant) -> float:
        after, interval = now.t + self._slack(now.t, now.k), self._output.fields_interval
        times = [time for time in self._output.fields_at or () if time > after]
        if interval:
            times.append((math.floor(after / interval) + 1) * interval)
        return min(times, default=math.inf)

    def plan(self, now: Instant, k: float) -> Instant:
        """The end of a step of k, or of a shorter one if that would pass an output or the end."""
        stop = output = self._next_output(now)
        if not self.is_end(now) and stop >= self._time.end - self._slack(self._time.end, now.k):
            stop = self._time.end
        if self._time.tolerance:
            k, t = self._towards(stop, now.t, min(k, self.max_step))
        else:
            t = now.origin + (now.steps + 1) * k if k == now.k else now.t + k
            if t > stop + 2e-6 * k:
                k, t = stop - now.t, stop
        origin, steps = (now.origin, now.steps + 1) if k == now.k else (now.t, 1)
        return Instant(t, k, origin, steps, t >= output - self._slack(t, k))

    def _towards(self, stop: float, t: float, k: float) -> tuple[float, float]:
        """An adaptive step and its end. The last two before a stop share the distance."""
        left = stop - t
        # A hair longer, rather than two steps for the sake of round-off.
        if left <= min(1.001 * k, (1 + 1e-9) * self.max_step):
            return left, stop
        if left < 2 * (1 - 1e-10) * k:
            return stop - (t + left / 2), t + left / 2  # the next has the same size, to the digit
        return k, t + k
