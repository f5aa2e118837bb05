"""The leader: it holds the target and writes the followers' error into its input."""

import numpy as np
from numpy.typing import ArrayLike

from protocol.agent import Agent
from protocol.linalg import Array
from protocol.plan import Plan
from protocol.scenario import as_vector, whiten_target


class Leader(Agent):
    def __init__(self, plan: Plan, target: ArrayLike) -> None:
        super().__init__(plan, 0)
        self.target = as_vector(target, plan.states, "the target")
        # ξ_t has a recursion of its own, which stays accurate after x* - x̂_t has sunk below rounding.
        self.white_error = whiten_target(self.target, plan.target_mean, plan.root[0], plan.target_whitener)

    def advance(self, observation: Array) -> Array:
        plan, estimator = self.plan, self._estimator
        t = estimator.seen
        acting = estimator.observe(observation)
        if t:
            self.white_error = plan.rescale[t - 1].dot(self.white_error - estimator.correction)
        return self._own_share + plan.encoder[t].dot(self.white_error) if acting else np.empty(0)
