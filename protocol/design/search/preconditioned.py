"""L-BFGS that can be paused, with a preconditioner that may change between steps.

Its pairs are kept in the caller's own coordinates, so a new preconditioner does not wipe its memory.
"""

from collections.abc import Callable

import numpy as np

from protocol.design.search.lbfgs import SUFFICIENT, shorter
from protocol.linalg import Array

# Pairs kept. With a good preconditioner, more cost time and gain nothing.
_MEMORY = 8
# A pair with less curvature than this, beside the gain that its step promised, is rounding.
_FLAT = 1e-8
# The first step is this share of Newton's, as the preconditioner sees only part of the curvature.
_FIRST_SHARE = 0.1
# A step that promises less than this is lost in the rounding of a value near 1.
_RESOLUTION = 1e-12


class Lbfgs:
    """`function` gives a value and its gradient. Where it is not defined, the value is infinite."""

    def __init__(self, function: Callable[[Array], tuple[float, Array]], start: Array) -> None:
        self.function, self.point = function, start
        self.value, self._gradient = function(start)
        self._moves, self._changes = np.zeros((2, _MEMORY, len(start)))  # s_i and y_i, in a ring
        self._products = np.zeros((_MEMORY, _MEMORY))  # s_i'y_j, where pair i is no newer than pair j
        self._order: list[int] = []  # the rows in use, the oldest first
        self._scale = _FIRST_SHARE

    def step(self, precondition: Callable[[Array], Array]) -> bool:
        """One step down, if there is one. `precondition` applies a guess of the inverse Hessian."""
        direction = self._direction(precondition)
        slope, length = float(self._gradient @ direction), 1.0
        while True:
            if not _RESOLUTION < -slope * length < np.inf:
                stale, self._order = bool(self._order), []
                return stale and self.step(precondition)
            point = self.point + length * direction
            value, gradient = self.function(point)
            if value <= self.value + SUFFICIENT * length * slope:
                break
            length = shorter(length, slope, value - self.value)
        move, change = length * direction, gradient - self._gradient
        curvature = float(move @ change)
        if curvature > _FLAT * -slope * length:
            row = self._order.pop(0) if len(self._order) == _MEMORY else len(self._order)
            self._order.append(row)
            self._moves[row], self._changes[row] = move, change
            self._products[:, row] = self._moves @ change
            self._scale = curvature / float(change @ precondition(change))
        else:
            self._order, self._scale = [], min(1.0, 2 * length * self._scale)
        self.point, self.value, self._gradient = point, value, gradient
        return True

    def _direction(self, precondition: Callable[[Array], Array]) -> Array:
        """The two-loop recursion, with each loop as one triangular solve."""
        order, used = self._order, len(self._order)
        if not used:
            return -self._scale * precondition(self._gradient)
        moves, changes = self._moves[:used], self._changes[:used]
        products, weights = np.triu(self._products[np.ix_(order, order)]), np.empty(used)
        first = weights[order] = np.linalg.solve(products, (moves @ self._gradient)[order])
        direction = self._scale * precondition(self._gradient - weights @ changes)
        weights[order] = np.linalg.solve(
            products.T, products.diagonal() * first - (changes @ direction)[order]
        )
        return -(direction + weights @ moves)
