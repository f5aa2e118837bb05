"""A penalty that keeps the agents' copies of the common estimate together.

Each agent runs the common filter on the same readings, so a difference δ between two copies moves by
D_t = (I - G_{t+1}C)(A - BK_t), and nothing corrects it. Regret does not see D_t. On a clean channel the best
encoder is a whisper, the gain G that hears it is large, and D_t can blow rounding up within the horizon.
"""

import numpy as np

from protocol.design.model.common import Channel
from protocol.linalg import Array

# For a finite run: how much larger than rounding δ may grow, as a logarithm, and by how much more it must
# grow for the penalty to equal the regret.
_ALLOWED_GROWTH, _GROWTH_WIDTH = np.log(1e5), 3.0
# Rounding that grows by less than this stays a millionth of the numbers themselves.
_HARMLESS_GROWTH = np.log(1e10)
# For an endless run δ must shrink, so its allowance and width are logarithms of the growth in a step.
_ALLOWED_RATE, _RATE_WIDTH = -0.03, 0.03
# An endless run's rate is that of 2^10 periods, which is smooth where the spectral radius is not.
_SQUARINGS = 10


class Cohesion:
    def __init__(self, channel: Channel, K: Array, weighted_K: Array) -> None:
        """`K` is (n, m, Z); `weighted_K`, (n, m, E), takes δ to a root of the regret that it causes."""
        stack, E = channel.stack, channel.size
        self._endless = channel.endless
        self._moves = (stack.A - stack.B @ K)[:, :E, :E]
        self._shown = channel.shows @ self._moves
        self._harm = weighted_K.mT @ weighted_K
        self._rounding = np.diag(channel.sizes)

    def __call__(self, gain: Array) -> tuple[float, Array]:
        """The penalty, as a share of the regret, and its gradient in the gains G, (n, E, p)."""
        shown = self._shown[: len(gain)]
        D = self._moves[: len(gain)] - gain @ shown
        if self._endless:
            growth, slope = _rate(D)
            excess, width = growth - _ALLOWED_RATE, _RATE_WIDTH
        else:
            growth, slope = self._growth(D)
            excess, width = growth - _ALLOWED_GROWTH, _GROWTH_WIDTH
        if excess <= 0:
            return 0.0, np.zeros_like(gain)
        return (excess / width) ** 2, -2 * excess / width**2 * slope @ shown.mT

    def holds(self, gain: Array) -> bool:
        """Whether copies that nobody corrects stay together."""
        D = self._moves - gain @ self._shown
        return _rate(D)[0] < 0 if self._endless else self._growth(D)[0] < _HARMLESS_GROWTH

    def _growth(self, D: Array) -> tuple[float, Array]:
        """The logarithm of δ's harm over that of one rounding a step, in amplitude; and its gradient in D."""
        harm = self._harm[: len(D)]
        spread, worth = np.empty_like(D), np.zeros_like(D)  # δ_t's covariance; the harm after t of δ_{t+1}
        spread[0] = self._rounding
        for t in range(1, len(D)):
            spread[t] = D[t - 1].dot(spread[t - 1]).dot(D[t - 1].T) + self._rounding
            back = len(D) - t
            worth[back - 1] = harm[back] + D[back].T.dot(worth[back]).dot(D[back])
        total, least = np.vdot(harm, spread), np.vdot(harm.sum(axis=0), self._rounding)
        return float(np.log(total / least)) / 2, worth @ D @ spread / total


def _rate(D: Array) -> tuple[float, Array]:
    """The logarithm of δ's long-run growth in a step, and its gradient in one period's D."""
    before = [np.eye(D.shape[1])]
    for step in D:
        before.append(step.dot(before[-1]))
    powers, sizes = [before[-1]], []
    for _ in range(_SQUARINGS):
        sizes.append(float(np.linalg.norm(powers[-1])) or 1.0)
        powers[-1] = powers[-1] / sizes[-1]
        powers.append(powers[-1].dot(powers[-1]))
    last = float(np.linalg.norm(powers[-1]))
    if not last:
        return -np.inf, np.zeros_like(D)
    rate = np.log([*sizes, last]) @ 0.5 ** np.arange(_SQUARINGS + 1)
    pull = powers.pop() / last**2 / 2**_SQUARINGS
    for power, size in zip(reversed(powers), reversed(sizes), strict=True):
        pull = (pull.dot(power.T) + power.T.dot(pull)) / size
    slope = np.empty_like(D)
    for t in reversed(range(len(D))):
        slope[t], pull = pull.dot(before[t].T), D[t].T.dot(pull)
    return float(rate) / len(D), slope / len(D)
