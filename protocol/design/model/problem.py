"""A scenario, with what every method derives from it worked out once."""

from functools import cached_property

import numpy as np

from protocol.design.model.gains import Gains, tracking_gains
from protocol.design.model.kalman import kalman_filter
from protocol.linalg import Array, batched_psd_root, psd_factors
from protocol.scenario import Scenario


class Problem:
    def __init__(self, scenario: Scenario, whole: "Problem | None" = None, steps: int | None = None) -> None:
        self.scenario, self._whole = scenario, whole
        self.horizon = steps or scenario.steps
        self.has_sensor = scenario.has_sensor
        self.leader_inputs = scenario.input_sizes[0]
        self.gains: Gains = (whole.gains if whole else tracking_gains(scenario)).first_steps(self.horizon)
        self.filter = kalman_filter(scenario, self.horizon)
        self.prior_root, self.prior_whitener = psd_factors(scenario.Sigma0)
        self.rank = self.prior_root.shape[1]
        # U_t with U_t'U_t = R_t, so that regret is a sum of squares.
        self.weight: Array = batched_psd_root(self.gains.R)
        self.signal_weight: Array = self.weight[:, :, : self.leader_inputs]
        self.weighted_D: Array = self.weight @ self.gains.D
        # `readout` takes from y_t the few white components that the leader can move: h s_t + noise.
        whitener = psd_factors(scenario.W)[1]
        basis, channel = np.linalg.qr(whitener @ scenario.B1)
        self.channel: Array = np.asarray(channel, dtype=float)
        self.readout: Array = basis.T @ whitener

    @cached_property
    def leader_only_gains(self) -> Gains:
        if self._whole:
            return self._whole.leader_only_gains.first_steps(self.horizon)
        return tracking_gains(self.scenario, self.leader_inputs)

    @cached_property
    def signal_scale(self) -> Array:
        """(Ĩ'R_tĨ)^-½: signals of unit cost. Free directions count as very cheap."""
        R = self.gains.R[:, : self.leader_inputs, : self.leader_inputs]
        diagonal = np.diagonal(R, axis1=1, axis2=2)
        scale = np.sqrt(np.where(diagonal > 0, diagonal, self.gains.R.max() or 1.0))
        values, vectors = np.linalg.eigh(R / scale[:, None] / scale[..., None])
        values = np.where(values > 1e-12, values, 1e-4)
        return (vectors / np.sqrt(values)[:, None]) @ vectors.mT / scale[..., None]

    @cached_property
    def greedy_share(self) -> Array:
        """(Ĩ'R_tĨ)⁻¹Ĩ'R_t: the leader's input that best stands in for a joint input."""
        return self.signal_scale @ (self.signal_weight @ self.signal_scale).mT @ self.weight

    def first_steps(self, steps: int) -> "Problem":
        """The same stage regrets, summed over the first steps only."""
        if steps >= self.horizon:
            return self
        return Problem(self.scenario, whole=self, steps=steps)

    def silence(self) -> Array:
        return np.zeros((self.horizon, self.leader_inputs, self.rank))
