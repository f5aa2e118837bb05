"""Many episodes at once: each step of a chunk of episodes is one matrix product."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from protocol.design import Design
from protocol.design.costs.moments import overflow
from protocol.errors import InputError
from protocol.linalg import Array
from protocol.progress import Progress, no_progress

# Fills an array, one column an episode, with standard normal numbers.
Draw = Callable[[Array], object]
_MOST_KEPT = 20_000_000


@dataclass(frozen=True)
class Sample:
    runs: int
    mean_cost: float
    stderr: float | None  # None for a single run
    mean_distance: Array | None  # (n + 1,): of |x_t - x*|, if it was asked for


def simulate(
    design: Design,
    runs: int = 1000,
    *,
    seed: int = 0,
    target: str | ArrayLike | None = None,
    distance: bool = False,
    progress: Progress = no_progress,
) -> Sample:
    """The same seed gives every design of a scenario the same targets and noise."""
    if runs < 1 or seed < 0:
        raise InputError(f"runs is {runs} and seed is {seed}; give at least 1 run, and a seed from 0")
    episodes = Episodes(design, None if target is None else design.scenario.target(target))
    random = np.random.default_rng(seed)
    distances = np.zeros(design.plan.horizon + 1) if distance else None  # type: ignore[operator]
    # Small enough for the cache. It must not depend on the method, or the noise would.
    chunk = max(128, 4096 // design.plan.states)
    mean = squares = 0.0
    with np.errstate(all="ignore"):
        for done in range(0, runs, chunk):
            progress("episodes", done, runs)
            costs = episodes.run(
                min(chunk, runs - done), lambda out: random.standard_normal(out=out), distances
            )
            shift, share = costs.mean() - mean, len(costs) / (done + len(costs))
            squares += float(costs.var() * len(costs) + shift * shift * done * share)
            mean += float(shift * share)
    if not np.isfinite(mean + squares):
        raise overflow(design.method)
    stderr = float(np.sqrt(squares / (runs - 1) / runs)) if runs > 1 else None
    return Sample(runs, mean, stderr, None if distances is None else distances / runs)


class Episodes:
    """The draws come in this order: the target (unless it is fixed), x_0 and the sensor's first noise
    together; then, each step, the plant's noise and the sensor's."""

    def __init__(self, design: Design, target: Array | None) -> None:
        loop = self._loop = design.loop  # type: ignore[attr-defined]
        self._mean, self._spread = loop.start(target)
        # Constants fold into one row, which shortens every product.
        varying = np.arange(loop.size) < loop.moving
        varying |= self._spread.any(axis=1)
        self._kept_rows = np.append(np.flatnonzero(varying), loop.size - 1)
        self._fold = np.eye(loop.size)[:, self._kept_rows]
        self._fold[~varying, -1] = self._mean[~varying]
        small = design.plan.horizon * (loop.size + loop.noises + len(design.plan.G)) ** 2 <= _MOST_KEPT
        self._steps = list(self._fuse()) if small else None

    def run(self, count: int, draw: Draw, distances: Array | None = None) -> Array:
        """Each episode's cost. Adds each step's summed distance to `distances`."""
        loop, d = self._loop, self._loop.plan.states
        first, size = loop.cost_rows, len(self._kept_rows)
        # Rows: the stage cost's roots, the loop's state, the noise. A step reads one, fills the other.
        now, then = np.empty((2, first + size + loop.noises, count))
        white = np.empty((self._spread.shape[1], count))
        draw(white)
        now[first : first + size] = (self._mean[:, None] + self._spread @ white)[self._kept_rows]
        then[first : first + size] = now[first : first + size]
        squares = np.zeros((first, count))
        for t, step in enumerate(self._steps or self._fuse()):
            if distances is not None:
                distances[t] += np.linalg.norm(now[first : first + d], axis=0).sum()
            draw(now[first + size :])
            step.dot(now[first:], then[: first + loop.moving])
            roots = then[:first]
            squares += np.square(roots, out=roots)
            now, then = then, now
        offsets = now[first : first + d]
        if distances is not None:
            distances[-1] += np.linalg.norm(offsets, axis=0).sum()
        return np.asarray(squares.sum(axis=0) + np.square(loop.final_cost[:, :d] @ offsets).sum(axis=0))

    def _fuse(self) -> Iterator[Array]:
        size, noises = self._loop.size, self._loop.noises
        for stretch in self._loop.stretches():
            cost = np.pad(stretch.cost, ((0, 0), (0, 0), (0, noises)))
            both = np.concatenate([cost, stretch.advance], axis=1)
            yield from np.concatenate([both[..., :size] @ self._fold, both[..., size:]], axis=2)
