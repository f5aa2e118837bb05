"""The fixed clock of a real-time run."""

import math

from protocol.errors import InputError


class Clock:
    """Ticks at start + k period, so that errors do not add up.

    A step that misses its tick goes out on the next one. Catching up in a burst instead would jolt a real
    plant, and would show the followers exactly when the leader answered.
    """

    def __init__(self, period: float) -> None:
        if not 1e-6 <= period <= 1e6:
            raise InputError(f"--period is {period:g}; give seconds, from 1e-6 to 1e6")
        self.period = period
        self.overruns = 0
        self._start: float | None = None
        self._tick = 0

    def next_tick(self, now: float) -> float:
        """When the broadcast that is ready at `now` goes out."""
        if self._start is None:
            self._start = now
            return now
        earliest = math.ceil((now - self._start) / self.period)
        self.overruns += earliest > self._tick + 1
        self._tick = max(self._tick + 1, earliest)
        return self._start + self._tick * self.period
