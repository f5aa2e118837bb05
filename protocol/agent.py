"""What the leader and a follower have in common: a broadcast in, an input out, and no I/O."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from protocol.estimator import Estimator
from protocol.linalg import Array
from protocol.plan import Plan
from protocol.scenario import as_vector


class Agent(ABC):
    def __init__(self, plan: Plan, index: int) -> None:
        plan.require_runnable()
        self.plan = plan
        self.index = index
        self.name = plan.agents[index]
        self._estimator = Estimator(plan)
        self.observation = self._estimator.observation
        self.input = self._estimator.common_input[plan.input_rows(index)]

    @property
    def seen(self) -> int:
        """How many broadcasts it has taken in."""
        return self._estimator.seen

    @property
    def estimate(self) -> Array:
        """The followers' estimate of the target, x̂_t."""
        return (self._estimator.target if self.plan.listens else self.plan.target_mean).copy()

    @property
    def covariance(self) -> Array:
        """The covariance of that estimate's error, Σ_t."""
        root = self.plan.error_root()[max(self.seen - 1, 0)]
        return root @ root.T

    def step(self, observation: ArrayLike) -> Array:
        """Take in broadcast t and return input t. The last broadcast, t = horizon, gives an empty input."""
        self.observation[:] = as_vector(observation, self.plan.outputs, "the observation")
        return self.input.copy() if self.advance() else np.empty(0)

    @abstractmethod
    def advance(self) -> bool:
        """`step` without checks or copies: from `observation` into `input`. False if there is no input."""
