"""The terminal accuracy tr Σ_n ≤ ε tr Σ_0, imposed by the method of multipliers."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from protocol.errors import InputError

Point = TypeVar("Point")

# Aim this far inside the limit (in log terms), so that the optimiser's slack cannot cross it.
MARGIN = 1e-4


@dataclass(frozen=True)
class Penalty:
    """The augmented Lagrangian's term for log(tr Σ_n / goal) ≤ 0."""

    goal: float
    multiplier: float
    stiffness: float

    def excess(self, trace: float) -> float:
        return math.log(max(trace, 1e-300) / self.goal)

    def pull(self, trace: float) -> float:
        return max(0.0, self.multiplier + self.stiffness * self.excess(trace))

    def __call__(self, trace: float) -> tuple[float, float]:
        """Its value, less a constant, and its derivative in the trace."""
        pull = self.pull(trace)
        return pull * pull / (2 * self.stiffness), pull / max(trace, 1e-300)


def meet_accuracy(
    minimise: Callable[[Point, Penalty], tuple[Point, float, bool]],
    start: Point,
    *,
    epsilon: float,
    prior_trace: float,
    scale: float,
) -> tuple[Point, bool]:
    """Repeat `minimise`, which returns a point, its tr Σ_n and whether it converged, until ε is just met.

    `scale` is a regret typical of the problem.
    """
    penalty = Penalty(epsilon * prior_trace * math.exp(-MARGIN), 0.0, max(scale, 1e-100) / 10)
    point, feasible, miss = start, None, math.inf
    for _ in range(40):
        point, trace, converged = minimise(point, penalty)
        excess, pull = penalty.excess(trace), penalty.pull(trace)
        if excess <= MARGIN * 0.9:
            feasible = point
            if excess >= -10 * MARGIN or pull == 0 == penalty.multiplier:
                return point, converged
        slow = abs(excess) > miss / 4
        penalty, miss = Penalty(penalty.goal, pull, penalty.stiffness * (8 if slow else 1)), abs(excess)
    if feasible is None:
        raise InputError(
            f"--epsilon {epsilon:g} is out of reach: the best found leaves {trace / prior_trace:.3g} of "
            "tr Sigma0; raise epsilon, or lengthen the horizon"
        )
    return feasible, False
