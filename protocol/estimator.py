"""What every agent can work out from the broadcasts alone."""

import numpy as np

from protocol.errors import InputError
from protocol.linalg import Array
from protocol.plan import Plan


class Estimator:
    """The common estimates of the target (x̂_t) and the state (m_t), and the input that they call for.

    The leader and the followers run this same code on the same numbers, so they agree to the last bit.
    Every array is updated in place: a process that has just woken pays microseconds for each allocation.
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
        self._prediction, self._move = plan.x0.copy(), np.zeros(d)
        # Without a sensor, the broadcast is the state estimate.
        self.observation = np.zeros(plan.outputs) if plan.has_sensor else self.state
        self.innovation = np.zeros(plan.outputs)
        self.correction = np.zeros(len(plan.target_whitener))

    def update(self) -> bool:
        """Take in `observation`, the next broadcast. False if that was the last, which no input follows."""
        plan, t, innovation = self.plan, self.seen, self.innovation
        if t > self._horizon:
            raise InputError(f"the plan's {self._horizon} steps are over; design one with a longer horizon")
        if self._has_sensor:
            np.subtract(self.observation, plan.C.dot(self._prediction), innovation)
            np.add(self._prediction, plan.state_gain[t].dot(innovation), self.state)
        else:
            np.subtract(self.observation, self._prediction, innovation)
        if t:
            plan.decoder[t - 1].dot(innovation, self.correction)
            plan.root[t - 1].dot(self.correction, self._move)
            np.add(self.target, self._move, self.target)
        self.seen = t + 1
        if t == self._horizon:
            return False
        plan.control[t].dot(self._belief, self.common_input)
        self._transition.dot(self._buffer, self._prediction)
        return True
