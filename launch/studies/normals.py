"""A seed's normal numbers, drawn on a second thread while the first one works with them."""

from collections import deque
from concurrent.futures import ThreadPoolExecutor
from typing import Self

import numpy as np

from protocol.linalg import Array

# Numbers in a block: a millisecond's drawing, beside which handing it over costs little.
_BLOCK = 2**16
# Blocks on order, so that the thread always has a next one to draw.
_AHEAD = 3


class Normals:
    """The numbers of `default_rng(seed).standard_normal`, in the same order. Use it in a `with` block."""

    def __init__(self, seed: int) -> None:
        self._draw, self._thread = np.random.default_rng(seed).standard_normal, ThreadPoolExecutor(1)
        self._ordered = deque(self._thread.submit(self._draw, out=np.empty(_BLOCK)) for _ in range(_AHEAD))
        self._block, self._used = np.empty(_BLOCK), _BLOCK

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self._thread.shutdown(cancel_futures=True)

    def fill(self, out: Array) -> None:
        """`out` is contiguous, and of any precision."""
        empty = out.reshape(-1)
        while len(empty):
            if self._used == _BLOCK:
                self._ordered.append(self._thread.submit(self._draw, out=self._block))
                self._block, self._used = self._ordered.popleft().result(), 0
            numbers = self._block[self._used : self._used + len(empty)]
            empty[: len(numbers)] = numbers
            empty, self._used = empty[len(numbers) :], self._used + len(numbers)
