"""Unconstrained L-BFGS with backtracking.

Unlike scipy's, it works in single precision, which large plants use, and it keeps scipy.optimize out of the
main job's start-up.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from protocol.linalg import Array

# Pairs of a move and its change of gradient that are kept. More gain little in well-scaled variables.
_MEMORY = 10
# A step must gain this share of what its slope promised (Armijo's rule).
SUFFICIENT = 1e-4
# A pair with less curvature than this, beside the gain that its step promised, is rounding.
_FLAT = 1e-10


def descend(
    function: Callable[[Array], tuple[float, Array]], start: Array, iterations: int, tolerance: float
) -> tuple[Array, float, bool]:
    """The last point, its value, and whether ten steps in a row gained under `tolerance` of the value.

    The variables should be scaled so that the Hessian is about 2I.
    """
    point, resolution = start, 4 * float(np.finfo(start.dtype).eps)
    value, gradient = function(point)
    pairs: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
    recent = deque([value], maxlen=11)
    for _ in range(iterations):
        direction = _direction(gradient, pairs)
        slope, length = float(np.vdot(gradient, direction)), 1.0
        while True:
            if not -slope * length > resolution * value or not np.isfinite(slope):
                return point, value, bool(np.isfinite(value + slope))
            trial = point + length * direction
            new_value, new_gradient = function(trial)
            if new_value <= value + SUFFICIENT * length * slope:
                break
            length = shorter(length, slope, new_value - value)
        moved, change = trial - point, new_gradient - gradient
        curvature = float(np.vdot(moved, change))
        if curvature > _FLAT * abs(slope) * length:
            pairs.append((moved, change, curvature))
        else:
            pairs.clear()
        point, value, gradient = trial, new_value, new_gradient
        recent.append(value)
        if len(recent) == recent.maxlen and recent[0] - value <= tolerance * value:
            return point, value, True
    return point, value, False


def shorter(length: float, slope: float, rise: float) -> float:
    """After a step of that length failed: the bottom of the parabola, within a half and a tenth of it."""
    return length * min(0.5, max(0.1, -slope * length / (2 * (rise - slope * length))))


def _direction(gradient: Array, pairs: deque[tuple[Array, Array, float]]) -> Array:
    if not pairs:
        return gradient / -2
    direction, weights = -gradient, []
    for moved, change, curvature in reversed(pairs):
        weights.append(np.vdot(moved, direction) / curvature)
        direction -= weights[-1] * change
    _, change, curvature = pairs[-1]
    direction *= curvature / np.vdot(change, change)
    for (moved, change, curvature), weight in zip(pairs, reversed(weights), strict=True):
        direction += (weight - np.vdot(change, direction) / curvature) * moved
    return direction
