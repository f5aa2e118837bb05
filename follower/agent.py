"""A follower: it reads the target from the plant's motion."""

import numpy as np

from protocol.agent import Agent
from protocol.errors import InputError, warn
from protocol.fit import Fit, FitTest
from protocol.linalg import Array
from protocol.plan import Plan


class Follower(Agent):
    """Follower `index`, from 1. With `warn_on_misfit` it warns once if the motion does not fit the plan."""

    def __init__(self, plan: Plan, index: int = 1, *, warn_on_misfit: bool = True) -> None:
        followers = len(plan.input_sizes) - 1
        if not 1 <= index <= followers:
            raise InputError(f"the plan has no follower {index}; choose an index from 1 to {followers}")
        super().__init__(plan, index)
        self._test = FitTest(plan.whitener, plan.degrees)
        self._watching = warn_on_misfit

    @property
    def fit(self) -> Fit:
        """Whether the broadcasts so far fit the plan."""
        return self._test.result()

    def advance(self, observation: Array) -> Array:
        estimator = self._estimator
        acting = estimator.observe(observation)
        if estimator.seen > 1:
            self._test.add(estimator.innovation)
            if self._watching and not self._test.worst.consistent:
                self._watching = False
                warn(self._test.worst.complaint())
        return self._own_share.copy() if acting else np.empty(0)
