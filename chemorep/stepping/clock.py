"""The time of a run, and the times at which it has to stop."""

import math

from chemorep.problem.case import Output, Time


class Clock:
    """Equal steps are counted, not added up, so that t is a multiple of k to the last digit."""

    def __init__(self, time: Time, output: Output) -> None:
        self._time, self._output = time, output
        self.set(0.0, 0)

    def set(self, t: float, step: int) -> None:
        self.t, self.at_output_time = t, False
        equal = not self._time.tolerance and t == step * self._time.step
        self._origin, self._count, self._k = (0.0, step, self._time.step) if equal else (t, 0, 0.0)

    def _slack(self, t: float) -> float:
        """Times closer than this are one. A case may miss a multiple of its step by as much."""
        return 1e-12 * t if self._time.tolerance else 2e-6 * self._k

    @property
    def finished(self) -> bool:
        return self.t >= self._time.end - self._slack(self._time.end)

    def _next_output(self) -> float:
        after, interval = self.t + self._slack(self.t), self._output.fields_interval
        times = [time for time in self._output.fields_at or () if time > after]
        if interval:
            times.append((math.floor(after / interval) + 1) * interval)
        return min(times, default=math.inf)

    def plan(self, k: float) -> tuple[float, float]:
        """The step to take in place of k, so as to pass no time that matters, and where it ends."""
        stop, end = self._next_output(), self._time.end
        if not self.finished and stop >= end - self._slack(end):
            stop = end
        if self._time.tolerance:
            # A hair longer, rather than leave a step of mere round-off.
            return (stop - self.t, stop) if self.t + 1.001 * k >= stop else (k, self.t + k)
        t = self._origin + (self._count + 1) * k if k == self._k else self.t + k
        return (stop - self.t, stop) if t > stop + 2e-6 * k else (k, t)

    def advance(self, k: float, t: float) -> None:
        output = self._next_output()
        if k != self._k:
            self._origin, self._count, self._k = self.t, 0, k
        self.t, self._count = t, self._count + 1
        self.at_output_time = t >= output - self._slack(t)
