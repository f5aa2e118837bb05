"""An agent as a linear filter with a matrix for each step, and the tables that go with it."""

from dataclasses import dataclass, fields

import numpy as np

from protocol.linalg import Array, frozen


def table_row(step: int, rows: int, period: int) -> int:
    """Which of a table's rows serves a step. Past its end, its last `period` rows repeat for ever."""
    return step if step < rows else rows - period + (step - rows) % period


def table_rows(table: Array, steps: int | np.ndarray, period: int) -> Array:
    """`table_row`'s rows, for one step or several. A finite plan's period is 0."""
    rows = len(table)
    later = rows - period + (steps - rows) % max(period, 1)
    return np.asarray(table[np.where(steps < rows, steps, later)])


@dataclass(frozen=True, eq=False)
class Filter:
    """[u_t; s_{t+1}] = table[t] [o_t; s_t; r_t; 1], from s_0 = start.

    It has m inputs u, p readings o and a memory s of k numbers. Only one who is told the target has columns
    for its q numbers r (see `TargetModel`): a follower has none.
    """

    table: Array  # (steps, m + k, p + k + q + 1): Θ_t, for the horizon or for one period
    start: Array  # (k,)

    def __post_init__(self) -> None:
        object.__setattr__(self, "table", frozen(self.table))
        object.__setattr__(self, "start", frozen(self.start))

    @property
    def order(self) -> int:
        return len(self.start)


@dataclass(frozen=True, eq=False)
class Monitor:
    """What a follower reads off v_t = [o_t; s_t; 1]. None of it affects its input.

    A finite plan has a row for each reading, t = 0 ... n. An endless one has a lead-in, then one period.
    """

    estimator: Array  # (rows, d, p + k + 1): v_t -> the estimate of the target
    error_root: Array  # (rows, d, any): a square root of the covariance of that estimate's error
    surprise: Array  # (rows, p, p + k + 1): v_t -> the reading less its prediction, at unit variance
    degrees: Array  # (rows,): the rank of the surprise's covariance

    def __post_init__(self) -> None:
        for entry in fields(self):
            object.__setattr__(self, entry.name, frozen(getattr(self, entry.name)))
