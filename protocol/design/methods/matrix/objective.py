"""Regret and its gradient in every entry of the M_t, near a reference design.

Each step is written in the reference's own white coordinates, where the information matrix J_t is near I
however small Σ_t has become:  J_{t+1} = V_t'(J_t + g_t'g_t)V_t,  with the reference's V_t.
"""

import numpy as np

from protocol.design.methods.matrix.recursion import Recursion
from protocol.design.model.problem import Problem
from protocol.design.model.signalling import Signalling, weighted_departure
from protocol.design.search.accuracy import Penalty
from protocol.linalg import Array, definite_inverse


class Objective:
    """A function of the step x, where M_t root_t = N_t + (Ĩ'R_tĨ)^-½ x_t.

    `single` precision is twice as fast on large plants, and enough to find a step, as J_t is near I.
    """

    def __init__(
        self, problem: Problem, reference: Signalling, penalty: Penalty | None = None, single: bool = False
    ) -> None:
        def cast(array: Array) -> Array:
            return np.ascontiguousarray(array, np.float32 if single else np.float64)

        self._problem, self._reference, self._penalty = problem, reference, penalty
        self.origin = cast(problem.silence())
        V, V_T = self._V, self._V_T = cast(reference.shrink), cast(reference.shrink.mT)
        self._identity, self._heard = cast(np.eye(problem.rank)), cast(reference.heard)
        self._departure = cast(weighted_departure(problem, reference))
        self._moves_input = cast(problem.signal_weight @ problem.signal_scale)
        self._forward, self._backward = Recursion(V_T, V), Recursion(V[::-1], V_T[::-1])
        if problem.has_sensor:
            scenario, kalman = problem.scenario, problem.filter
            self._A = cast(scenario.A)
            self._moves_state = cast(scenario.B1 @ problem.signal_scale)
            self._sees = cast(kalman.whitener[1:] @ scenario.C)
            self._unseen = cast(np.eye(scenario.states) - kalman.gain[1:] @ scenario.C)
            self._weighted_K = cast(problem.weight @ problem.gains.K)
            carry = self._unseen @ self._A
            self._bias_forward = Recursion(carry, V)
            self._bias_backward = Recursion(carry.mT[::-1], V_T[::-1])
        else:
            self._moves_output = cast(problem.channel @ problem.signal_scale)

    def __call__(self, step: Array) -> tuple[float, Array]:
        departure, heard, information = self._respond(step)
        try:
            covariance = definite_inverse(information)
        except np.linalg.LinAlgError:
            return np.inf, step
        pulled = departure @ covariance[:-1]
        value = float(np.vdot(pulled, departure))
        last = np.zeros_like(self._identity)
        if self._penalty:
            error = self._reference.root[-1] @ covariance[-1]
            extra, slope = self._penalty(float(np.vdot(error, self._reference.root[-1])))
            value, last = value + extra, slope * error.T @ error
        # Θ_t: the regret that a little more information at step t saves from then on.
        worth = self._backward.run(last, (pulled.mT.copy() @ pulled)[::-1])[::-1]
        by_heard = heard @ worth[1:] @ self._V_T
        gradient = self._moves_input.mT @ pulled
        if self._problem.has_sensor:
            by_T = -self._sees.mT @ by_heard
            forcing = self._weighted_K.mT @ pulled + self._A.T @ by_T
            by_bias = self._bias_backward.run(np.zeros_like(forcing[0]), forcing[::-1])[::-1]
            gradient += self._moves_state.mT @ (by_T + self._unseen.mT @ by_bias[1:] @ self._V_T)
        else:
            gradient -= self._moves_output.mT @ by_heard
        return (value if value >= 0 else np.inf), 2 * gradient

    def encoders(self, step: Array) -> Array:
        """The N_t at `step`, in the white coordinates of the design that they make."""
        factor = np.linalg.cholesky(self._respond(step)[2][:-1])
        encoder = self._reference.encoder + self._problem.signal_scale @ step
        return np.ascontiguousarray(np.linalg.solve(factor, encoder.mT).mT, dtype=float)

    def _respond(self, step: Array) -> tuple[Array, Array, Array]:
        V = self._V
        departure = self._departure + self._moves_input @ step
        if self._problem.has_sensor:
            pushed = self._moves_state @ step
            bias = self._bias_forward.run(np.zeros_like(pushed[0]), self._unseen @ pushed @ V)[:-1]
            departure += self._weighted_K @ bias
            louder = self._sees @ (self._A @ bias + pushed)
        else:
            louder = self._moves_output @ step
        heard = self._heard + louder @ V
        # The copy keeps numpy from a symmetric product that is several times slower on small matrices.
        return departure, heard, self._forward.run(self._identity, heard.mT.copy() @ heard)
