"""The paper's MDP over the powers Λ_t, as a gymnasium environment."""

from typing import Any

import gymnasium
import numpy as np

from protocol.design.methods.paper.powers import PowerModel
from protocol.design.methods.paper.schedule import Schedule, make_schedule
from protocol.design.model.problem import Problem
from protocol.linalg import Array

# The middle action is this many decades below the amplitude that costs as much as the error does.
_MIDDLE_ACTION = 0.5
# A second clock, which falls by this factor a step, tells apart the first steps, where most regret comes.
_EARLY_CLOCK = 0.7
# Decades of variance to one unit of the observation, and the least share of the prior that is told apart.
_DECADES, _LEAST_VARIANCE = 3, 1e-12


class PowerEnvironment(gymnasium.Env):
    """An episode is one horizon, and its rewards add up to -regret / `reward_scale`.

    The observation is the time, the block whose turn it is, and Σ_t (log variances, then correlations).
    An action in [-1, 1] sets each amplitude on a log scale, around the amplitude that costs as much as the
    follower's present error does. That keeps good actions of order one while Σ_t falls through decades.
    """

    def __init__(self, problem: Problem, schedule: Schedule | None = None) -> None:
        schedule = schedule or make_schedule(problem)
        self.model = PowerModel(problem, schedule)
        self._turns = np.eye(len(schedule.order))
        self._pairs = np.triu_indices(problem.rank, 1)
        self._prior = np.sum(self.model.start**2, axis=1)
        self._t, self._root = 0, self.model.start
        self.reward_scale = float(np.square(self.model.wanted @ self._root).sum(axis=(1, 2)).mean()) or 1.0
        self.action_space = gymnasium.spaces.Box(-1, 1, (len(schedule.strengths),), np.float32)
        self.observation_space = gymnasium.spaces.Box(-1, 1, self._observe().shape, np.float32)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        self._t, self._root = 0, self.model.start
        return self._observe(), {}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        model, t = self.model, self._t
        error = np.linalg.norm(model.wanted[t] @ self._root)
        decades = np.clip(action, -1, 1).astype(float) - _MIDDLE_ACTION
        amplitudes: Array = error / model.price[t] * 10**decades  # (c,)
        stage = float(np.square(model.departure(t, self._root, amplitudes)).sum())
        self._t, self._root = t + 1, model.next_root(t, self._root, amplitudes)
        info = {"amplitudes": amplitudes, "regret": stage}
        return self._observe(), -stage / self.reward_scale, self._t == model.horizon, False, info

    def _observe(self) -> np.ndarray:
        covariance = self._root @ self._root
        variances = np.maximum(np.diag(covariance), _LEAST_VARIANCE * self._prior)
        spread = np.sqrt(variances)
        features = [
            [2 * self._t / self.model.horizon - 1, _EARLY_CLOCK**self._t],
            self._turns[self._t % len(self._turns)],
            1 + np.log10(variances / self._prior) / _DECADES,
            (covariance / spread / spread[:, None])[self._pairs],
        ]
        return np.clip(np.concatenate(features), -1, 1).astype(np.float32)
