"""The linear recursion X_{t+1} = L_t X_t R_t + Q_t, for many Q with the same L and R."""

import math

import numpy as np

from protocol.linalg import Array

# Above this size the products cost more than the Python loop around them.
_LARGEST_BLOCKED = 12


class Recursion:
    """Small matrices go in √n blocks side by side, which takes 2√n passes of the loop instead of n.

    X_t and Q_t are (a, b); `left` is (n, a, a), and `right` is (n, b, b).
    """

    def __init__(self, left: Array, right: Array) -> None:
        self._steps = len(left)
        small = max(left.shape[-1], right.shape[-1]) <= _LARGEST_BLOCKED
        self._length = math.isqrt(self._steps) if small else 1
        self._left, self._right = self._blocks(left), self._blocks(right)
        self._left_so_far, self._right_so_far = self._left, self._right
        if self._length > 1:
            self._left_so_far, self._right_so_far = self._left.copy(), self._right.copy()
        for j in range(1, self._length):
            self._left_so_far[j] = self._left[j] @ self._left_so_far[j - 1]
            self._right_so_far[j] = self._right_so_far[j - 1] @ self._right[j]

    def run(self, start: Array, forcing: Array) -> Array:
        """X_0 ... X_n, from X_0 = `start` and the Q_t in `forcing`."""
        local = self._blocks(forcing)  # becomes each block's X, had the block started from zero
        for j in range(1, self._length):
            local[j] += self._left[j] @ local[j - 1] @ self._right[j]
        edges = np.empty((local.shape[1] + 1, *start.shape), start.dtype)  # X where blocks meet
        edges[0], edges[1:] = start, local[-1]
        for left, before, right, after in zip(
            self._left_so_far[-1], edges, self._right_so_far[-1], edges[1:], strict=False
        ):
            after += left.dot(before).dot(right)
        if self._length == 1:
            return edges
        local += self._left_so_far @ edges[:-1] @ self._right_so_far
        values = np.empty((local.shape[0] * local.shape[1] + 1, *start.shape), start.dtype)
        values[0] = start
        values[1:].reshape(local.shape[1], self._length, *start.shape)[:] = local.swapaxes(0, 1)
        return values[: self._steps + 1]

    def _blocks(self, stack: Array) -> Array:
        """Indexed by [step within the block, block], and padded with zeros."""
        if self._length == 1:
            return np.ascontiguousarray(stack)[None]
        count = -(-self._steps // self._length)
        padded = np.zeros((count * self._length, *stack.shape[1:]), stack.dtype)
        padded[: self._steps] = stack
        return padded.reshape(count, self._length, *stack.shape[1:]).swapaxes(0, 1).copy()
