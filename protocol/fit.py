"""Do the broadcasts fit the plan? A chi-square test on the whitened innovations."""

import math
from dataclasses import dataclass

import numpy as np

from protocol.linalg import Array

FALSE_ALARM_RATE = 1e-4
_BATCH = 256


def chi_square_tails(statistic: float, degrees: int) -> tuple[float, float]:
    """Lower and upper tail, by the Wilson-Hilferty cube root: the agents load no scipy."""
    variance = 2 / (9 * degrees)
    score = ((statistic / degrees) ** (1 / 3) - 1 + variance) / math.sqrt(2 * variance)
    return math.erfc(-score) / 2, math.erfc(score) / 2


@dataclass(frozen=True)
class Fit:
    """The least likely of the looks taken so far. Where all fits, `chi_square` is near `degrees`."""

    chi_square: float = 0.0
    degrees: int = 0
    step: int = 0
    p_value: float = 1.0

    @property
    def consistent(self) -> bool:
        return self.p_value >= FALSE_ALARM_RATE

    def complaint(self) -> str:
        ratio = math.sqrt(self.chi_square / self.degrees)
        return (
            f"the plant's motion does not fit the plan: up to step {self.step} the innovations are "
            f"{ratio:.3g} times the predicted size (chi-square {self.chi_square:.4g} on {self.degrees} "
            "degrees of freedom); check that this is the run's plan, and its A, B, W and Sigma0"
        )


class FitTest:
    """Tests the running sum at steps a quarter apart, so that a long calm cannot hide an early misfit.

    The two-sided p-value is multiplied by the number of looks (Bonferroni).
    """

    def __init__(self, whitener: Array, degrees: Array) -> None:
        self._whitener, self._degrees = whitener, degrees
        horizon = len(whitener)
        self._looks = [horizon]
        while self._looks[-1] > 1:
            self._looks.append(self._looks[-1] * 4 // 5)
        self._correction = 2 * len(self._looks)
        self._pending = bytearray()
        self._steps = self._summed = 0
        self._sum = 0.0
        self._due = 1
        self.worst = Fit()

    def add(self, innovation: memoryview) -> bool:
        """Whether this step was a look, which may have changed `worst`."""
        self._pending += innovation
        self._steps += 1
        if self._steps < self._due:
            return False
        self._sum, self._summed, self._pending = self._total(), self._steps, bytearray()
        look = self._steps == self._looks[-1]
        if look:
            self._looks.pop()
            self.worst = self.result()
        self._due = min([self._steps + _BATCH, *self._looks[-1:]])
        return look

    def result(self) -> Fit:
        """The verdict on everything added, the steps since the last look included."""
        steps = self._steps
        degrees = int(self._degrees[:steps].sum())
        if not degrees:
            return self.worst
        total = self._total()
        now = Fit(total, degrees, steps, min(1.0, self._correction * min(chi_square_tails(total, degrees))))
        return now if now.p_value <= self.worst.p_value and self.worst.p_value > 0 else self.worst

    def _total(self) -> float:
        if not self._pending:
            return self._sum
        whitener = self._whitener[self._summed : self._steps]
        innovations = np.frombuffer(bytes(self._pending)).reshape(len(whitener), -1, 1)
        with np.errstate(all="ignore"):
            total = self._sum + np.square(whitener @ innovations).sum()
        return float(total) if np.isfinite(total) else float(np.finfo(float).max)
