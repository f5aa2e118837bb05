"""Running the followers against recorded broadcasts, with no network and no leader."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from follower.agent import Follower
from protocol.errors import InputError
from protocol.fit import Fit
from protocol.linalg import Array
from protocol.plan import Plan


@dataclass(frozen=True)
class Replay:
    estimates: Array  # one row a broadcast
    inputs: Array  # one row a step
    fit: Fit


def replay(plan: Plan, observations: ArrayLike, index: int = 1) -> Replay:
    """What follower `index` does and believes on seeing `observations`, one row a step from t = 0."""
    follower = Follower(plan, index, warn_on_misfit=False)
    rows = np.array(observations, dtype=float, order="C")
    if rows.ndim != 2 or rows.shape[1] != plan.outputs or not 1 <= len(rows) <= plan.horizon + 1:
        raise InputError(
            f"the log has shape {rows.shape}, expected 1 to {plan.horizon + 1} rows of {plan.outputs} "
            "numbers; use the plan that the run used"
        )
    estimates = np.empty((len(rows), plan.states))
    inputs = np.empty((min(len(rows), plan.horizon), plan.input_sizes[index]))
    with np.errstate(all="ignore"):
        for t, row in enumerate(rows):
            follower.observation[:] = row
            if follower.advance():
                inputs[t] = follower.input
            estimates[t] = follower.estimate
    if not all(np.isfinite(array).all() for array in (rows, estimates, inputs)):
        raise InputError("the log holds NaN, or numbers so large that the follower overflows; check it")
    return Replay(estimates, inputs, follower.fit)
