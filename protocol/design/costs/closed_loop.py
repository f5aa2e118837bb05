"""A plan, its plant and its agents as one linear system. Exact costs and Monte Carlo both run on it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from protocol.design.model.problem import Problem
from protocol.linalg import Array, psd_root
from protocol.plan import Plan

# Numbers in one stretch of steps, so that memory does not grow with the horizon.
_STRETCH = 2_000_000


@dataclass(frozen=True)
class Stretch:
    """Consecutive steps. Each matrix acts on v_t, the loop's state."""

    advance: Array  # (k, moving, size + noises): [v_t, white noise] -> the moving part of v_{t+1}
    cost: Array  # (k, any, size): its image's squared norm is the stage cost
    departure: Array  # (k, m, size): the same for the stage regret


class ClosedLoop:
    """v_t = [x_t - x*, ξ_t, x_t - m_t, x*, 1]. The third part exists only with a sensor."""

    def __init__(self, problem: Problem, plan: Plan, bias: Array) -> None:
        self.plan, self._problem, self._bias = plan, problem, bias
        d, r = plan.states, plan.root.shape[2]
        self.moving = d + r + (d if plan.has_sensor else 0)
        self.size = self.moving + d + 1
        self.noises = plan.noise_root.shape[1] + plan.sensor_root.shape[1]
        self._edges = [d, d + r, self.moving, self.size - 1, self.size]
        self._state_weight, self._input_weight = psd_root(plan.F).T, psd_root(plan.G).T
        self.cost_rows = len(self._state_weight) + len(self._input_weight)
        self.final_cost = psd_root(plan.Fn).T @ np.eye(d, self.size)

    def start(self, target: Array | None) -> tuple[Array, Array]:
        """The mean of v_0, and a root of its covariance. Without a target, it is drawn from the prior."""
        plan, prior = self.plan, self._problem.prior_root
        drawn = prior.shape[1] if target is None else 0
        widths = np.cumsum([1, drawn, plan.x0_root.shape[1], plan.sensor_root.shape[1]])
        one, white, first, sensor = np.split(np.eye(widths[-1]), widths[:-1])
        if target is None:
            goal, error = plan.target_mean[:, None] @ one + prior @ white, white[: plan.root.shape[2]]
        else:
            goal, error = (
                target[:, None] @ one,
                (plan.target_whitener @ (target - plan.target_mean))[:, None] @ one,
            )
        spread = plan.x0_root @ first
        parts = [plan.x0[:, None] @ one + spread - goal, error]
        if plan.has_sensor:
            parts.append(spread - plan.state_gain[0] @ (plan.C @ spread + plan.sensor_root @ sensor))
        both = np.vstack([*parts, goal, one])
        return both[:, 0], both[:, 1:]

    def stretches(self) -> Iterator[Stretch]:
        """The whole horizon, in order."""
        length = max(1, _STRETCH // (self.size + self.noises + len(self.plan.G)) ** 2)
        for start in range(0, self.plan.horizon, length):
            yield self._stretch(slice(start, min(start + length, self.plan.horizon)))

    def _stretch(self, steps: slice) -> Stretch:
        plan, problem, d = self.plan, self._problem, self.plan.states
        # Each name below is the matrix that picks or makes that quantity from [v_t, white noise].
        offset, white, missed, target, one, noise = np.split(np.eye(self.size + self.noises), self._edges)
        plant_noise = plan.noise_root @ noise[: plan.noise_root.shape[1]]
        believed = offset + target - (missed if plan.has_sensor else 0)  # m_t
        law, encoder = plan.control[steps], plan.encoder[steps]
        K, D, constant = -law[..., :d], law[..., d:-1], law[..., -1:]
        private = -D @ plan.root[steps]  # (k, m, r): the inputs' dependence on ξ_t
        private[:, : plan.input_sizes[0]] += encoder
        inputs = -K @ believed + D @ target + constant @ one + private @ white

        surprise = problem.scenario.B1 @ encoder @ white + plant_noise  # x_{t+1}, less its prediction
        innovation, unseen = surprise, []
        if plan.has_sensor:
            surprise = surprise + plan.A @ missed
            innovation = plan.C @ surprise + plan.sensor_root @ noise[plan.noise_root.shape[1] :]
            unseen = [surprise - plan.state_gain[1:][steps] @ innovation]
        next_offset = plan.A @ (offset + target) - target + plan.B @ inputs + plant_noise
        next_white = plan.rescale[steps] @ (white - plan.decoder[steps] @ innovation)

        # Subtracting the optimal gains first leaves exact zeros, where two large costs would leave rounding.
        best_K, best_D = problem.gains.K[steps], problem.gains.D[steps]
        departure = (best_K - K) @ believed + (D - best_D) @ target + constant @ one
        departure += (private + best_K @ self._bias[steps]) @ white
        distance = self._state_weight @ offset
        cost = [np.broadcast_to(distance, (len(law), *distance.shape)), self._input_weight @ inputs]
        return Stretch(
            np.concatenate([next_offset, next_white, *unseen], axis=1),
            np.concatenate(cost, axis=1)[..., : self.size],
            (problem.weight[steps] @ departure)[..., : self.size],
        )
