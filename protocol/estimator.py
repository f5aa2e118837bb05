"""What every agent can work out from the broadcasts alone."""

import numpy as np

from protocol.errors import InputError
from protocol.linalg import Array
from protocol.plan import Plan


class Estimator:
    """The common estimates of the target (x̂_t) and the state (m_t), and the input that they call for.

    The leader and the followers run this same code on the same numbers, so they agree to the last bit.
    """

    def __init__(self, plan: Plan, known_target: Array | None = None) -> None:
        d, m = plan.B.shape
        self.plan = plan
        self.seen = 0
        self._horizon, self._has_sensor = plan.horizon, plan.has_sensor
        # One buffer, [m_t, x̂_t, 1, ū_t], makes the control law and the prediction a product each.
        self._buffer = np.zeros(2 * d + 1 + m)
        self._belief = self._buffer[: 2 * d + 1]
        self._belief[-1] = 1.0
        self.state, self.target = self._buffer[:d], self._buffer[d : 2 * d]
        self.target[:] = plan.target_mean if known_target is None else known_target
        self.common_input = self._buffer[2 * d + 1 :]
        self._transition = np.hstack([plan.A, np.zeros((d, d + 1)), plan.B])
        self._prediction = plan.x0
        self.innovation = np.zeros(plan.outputs)
        self.correction = np.zeros(len(plan.target_whitener))

    def observe(self, observation: Array) -> bool:
        """Take in the next broadcast. False once that was the last, which no input follows."""
        plan, t = self.plan, self.seen
        if t > self._horizon:
            raise InputError(f"the plan's {self._horizon} steps are over; design one with a longer horizon")
        if self._has_sensor:
            self.innovation = observation - plan.C.dot(self._prediction)
            self.state[:] = self._prediction + plan.state_gain[t].dot(self.innovation)
        else:
            self.innovation = observation - self._prediction
            self.state[:] = observation
        if t:
            self.correction = plan.decoder[t - 1].dot(self.innovation)
            self.target += plan.root[t - 1].dot(self.correction)
        self.seen = t + 1
        if t == self._horizon:
            return False
        plan.control[t].dot(self._belief, self.common_input)
        self._prediction = self._transition.dot(self._buffer)
        return True
