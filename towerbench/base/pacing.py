"""Clocks, and a pacer that keeps the steps of a hardware run on a schedule without drift."""

import time
from collections.abc import Callable, Iterator
from typing import Protocol


class Clock(Protocol):
    """A source of time in seconds that can also wait, so that a simulated one can stand in."""

    def now_s(self) -> float: ...

    def sleep(self, seconds: float) -> None: ...


class MonotonicClock:
    """The real clock, which never steps back."""

    def now_s(self) -> float:
        return time.monotonic()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)


class SimulatedClock:
    """A simulated clock whose `sleep` advances it at once, for a bench that is all emulated."""

    def __init__(self) -> None:
        self._now_s = 0.0

    def now_s(self) -> float:
        return self._now_s

    def sleep(self, seconds: float) -> None:
        self._now_s += seconds


class Pacer:
    """Waits out the steps of a run in real time, and counts those that overrun.

    Each step ends at the start plus all durations so far, so lateness never adds up.
    """

    def __init__(self, clock: Clock, tolerance_s: float) -> None:
        self._clock = clock
        self._tolerance_s = tolerance_s
        self._deadline_s: float | None = None
        self.steps = 0
        self.overruns = 0
        self.worst_overrun_s = 0.0

    def ticks(
        self, duration_s: float, every_s: float, sleep: Callable[[float], None] | None = None
    ) -> Iterator[None]:
        """Wait out one step. Yield about every `every_s` inside it, and once at its end."""
        sleep = sleep or self._clock.sleep
        start_s = self._clock.now_s() if self._deadline_s is None else self._deadline_s
        self._deadline_s = end_s = start_s + duration_s
        # The last interval is stretched rather than cut, so that no poll straddles the deadline.
        while end_s - self._clock.now_s() > 1.5 * every_s:
            sleep(every_s)
            yield
        sleep(max(0.0, end_s - self._clock.now_s()))
        late_s = self._clock.now_s() - end_s
        self.steps += 1
        if late_s > self._tolerance_s:
            self.overruns += 1
            self.worst_overrun_s = max(self.worst_overrun_s, late_s)
        yield

    def cut_short(self) -> float:
        """End the present step now, and return the seconds that it had left."""
        assert self._deadline_s is not None
        left_s = max(0.0, self._deadline_s - self._clock.now_s())
        self._deadline_s -= left_s
        return left_s

    def summary(self) -> str:
        if not self.overruns:
            return (
                f"No overruns: {self.steps:,} steps ended within {self._tolerance_s:g} s of plan."
            )
        return (
            f"{self.overruns:,} of {self.steps:,} steps overran, the worst by "
            f"{self.worst_overrun_s:.2f} s. Later steps were shortened to keep the schedule. "
            "Lower the speed."
        )


def duration_text(seconds: float) -> str:
    """Write a length of time for a person, as in "45 s", "2 h 5 min" or "3.5 days"."""
    if seconds < 90:
        return f"{seconds:.0f} s"
    minutes = round(seconds / 60)
    if minutes < 48 * 60:
        return f"{minutes // 60} h {minutes % 60} min".removeprefix("0 h ")
    return f"{seconds / 86400:.1f} days"
