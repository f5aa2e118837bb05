"""The leader: it holds the target and writes the followers' error into its input."""

import numpy as np
from numpy.typing import ArrayLike

from protocol.agent import Agent
from protocol.plan import Plan
from protocol.scenario import as_vector, whiten_target


class Leader(Agent):
    def __init__(self, plan: Plan, target: ArrayLike) -> None:
        super().__init__(plan, 0)
        self.target = as_vector(target, plan.states, "the target")
        # ξ_t has a recursion of its own, which stays accurate after x* - x̂_t has sunk below rounding.
        self.white_error = whiten_target(self.target, plan.target_mean, plan.root[0], plan.target_whitener)
        self._common_share, self.input = self.input, np.zeros_like(self.input)
        self._unlearnt = np.zeros_like(self.white_error)

    def advance(self) -> bool:
        plan, estimator = self.plan, self._estimator
        t = estimator.seen
        acting = estimator.update()
        if t:
            np.subtract(self.white_error, estimator.correction, self._unlearnt)
            plan.rescale[t - 1].dot(self._unlearnt, self.white_error)
        if acting:
            plan.encoder[t].dot(self.white_error, self.input)
            np.add(self._common_share, self.input, self.input)
        return acting
