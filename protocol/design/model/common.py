"""Where all have the same readings: the common estimate m_t of z, and what it leaves to the leader.

e_t = z̃_t - m_t is what the leader alone knows. It has E = Z - 1 entries, as z's constant is no secret, and
the covariance Σ_t. The leader adds the signal M_t e_t to the common input. docs/theory/moving-targets.md
derives the recursions.
"""

from dataclasses import dataclass

import numpy as np

from protocol.design.model.observer import informed_estimate, observer
from protocol.design.model.stack import Stack
from protocol.filters import Filter
from protocol.linalg import Array, periodic_sum, symmetric

# Newton's method on the periodic Riccati equation stops at this change of Σ, in units of its own spread.
_SETTLED = 1e-7
_MOST_NEWTON_STEPS = 60


@dataclass(frozen=True)
class Listening:
    """What encoders M_0 ... M_{n-1} do. For an endless run they are one period, and so is this."""

    covariance: Array  # (n, E, E): Σ_t
    gain: Array  # (n, E, p): G_{t+1}, from the whitened surprise of the next reading
    carried: Array  # (n, E, E): H T, which takes e_t to its part of e_{t+1}


class Channel:
    """From the leader's signal, through the plant, to everyone's next reading."""

    def __init__(self, stack: Stack) -> None:
        self.stack, self.observer = stack, observer(stack)
        E, d, p = stack.size - 1, stack.plant.states, len(stack.C)
        self.size, self.endless = E, stack.horizon is None
        self.leader_inputs = stack.plant.input_sizes[0]
        whitener = self.observer.whitener
        # How z̃ and the whitened reading move together at each step, for reasons that are news to the leader.
        news = np.zeros((len(whitener), E + p, p))
        news[:, :d], news[:, E:] = self.observer.moved, np.eye(p)
        joint = news @ news.mT
        first, told = joint[0].copy(), np.arange(stack.physical, E)
        first[told, told] = 1.0
        joint[:, told, told] = stack.target.renewal**2
        self.news_variances = np.diag(joint[-1])[:E]
        self.first_gain = first[:E, E:]
        self._first = first[:E, :E] - self.first_gain @ self.first_gain.T
        # The last signal is heard too late to matter, so any reading may stand for the one after it.
        following = np.minimum(np.arange(len(whitener)) + 1, len(whitener) - 1)
        self._news = joint[following]
        identity = np.broadcast_to(np.eye(E), (len(whitener), E, E))
        both = np.concatenate([identity, whitener[following] @ stack.C[:, :E]], axis=1)
        self._drift = both @ stack.A[:E, :E]  # (n, E + p, E): [A; CA]
        self.push = both @ stack.B[:E, : self.leader_inputs]  # (n, E + p, l): [B1; CB1]

    def listen(self, M: Array, guess: Array | None = None) -> Listening:
        """`M` is (n, l, E); fewer steps than the horizon are its first. `guess` is near an endless Σ_0."""
        n = len(M)
        moves = self._drift[:n] + self.push[:n] @ M
        if not self.endless:
            return self._sweep(moves, self._first)[0]
        start = self._warm_up(moves) if guess is None else guess
        for _ in range(_MOST_NEWTON_STEPS):
            found, end = self._sweep(moves, start)
            change = symmetric(periodic_sum(found.carried, end - start))
            if not np.isfinite(change).all():
                break
            spread = np.sqrt(np.abs(np.diag(end)) + _SETTLED * self.news_variances)
            if (np.abs(change) <= _SETTLED * spread * spread[:, None] + 1e-300).all():
                return self._sweep(moves, start + change)[0]
            start = start + change
        raise np.linalg.LinAlgError("the common estimate does not settle")

    def _warm_up(self, moves: Array) -> Array:
        """A Σ_0 whose gains are stable, from which Newton's method cannot fail."""
        start = self._first + self._news[0, : self.size, : self.size]
        for _ in range(2 + 8 * self.size // len(moves)):
            start = self._sweep(moves, start)[1]
        return start

    def _sweep(self, moves: Array, Sigma: Array) -> tuple[Listening, Array]:
        n, E = len(moves), self.size
        covariance, gain = np.empty((n, E, E)), np.empty((n, E, moves.shape[1] - E))
        news = np.broadcast_to(self._news[:n], (n, *self._news.shape[1:]))
        for t, (move, noise) in enumerate(zip(moves, news, strict=True)):
            covariance[t] = Sigma
            joint = move.dot(Sigma).dot(move.T)
            joint += noise
            G = gain[t] = joint[:E, E:].dot(np.linalg.inv(joint[E:, E:]))
            Sigma = joint[:E, :E] - G.dot(joint[E:, :E])
        return Listening(covariance, gain, moves[:, :E] - gain @ moves[:, E:]), Sigma


def common_filters(channel: Channel, K: Array, M: Array) -> list[Filter]:
    """The agents who apply -K_t m_t, with the leader adding M_t e_t.

    A follower's memory is its prediction of z; the leader's starts with its own of z's physical part.
    """
    stack, E, n = channel.stack, channel.size, len(M)
    p, k = len(stack.C), stack.physical
    later = channel.listen(M).gain
    gain = np.concatenate([later[-1:] if channel.endless else channel.first_gain[None], later[:-1]])
    edges = np.cumsum([p, k, E, stack.target.size])
    # Each name below is the matrix that makes that quantity from the leader's [o; s; r; 1].
    reading, private, public, told, one = np.split(np.eye(edges[-1] + 1), edges)
    informed = informed_estimate(stack, channel.observer.gain, reading, private, np.vstack([told, one]))
    common = np.tile(np.vstack([public, one]), (n, 1, 1))
    common[:, :E] += gain @ channel.observer.whitener @ (reading - stack.C[:, :E] @ public)
    agreed = -K @ common
    inputs = agreed.copy()
    inputs[:, : channel.leader_inputs] += M @ (informed - common)[:, :E]
    shared = stack.A[:E] @ common + stack.B[:E] @ agreed
    own = stack.A[:k] @ informed + stack.B[:k] @ inputs
    mean, rows = stack.start_mean, stack.plant.input_rows
    filters = [Filter(np.concatenate([inputs[:, rows(0)], own, shared], 1), np.append(mean[:k], mean[:E]))]
    columns = np.r_[:p, edges[1] : edges[2], edges[3]]
    for agent in range(1, len(stack.plant.input_sizes)):
        filters.append(Filter(np.concatenate([agreed[:, rows(agent)], shared], 1)[..., columns], mean[:E]))
    return filters


def copied_filters(stack: Stack, K: Array, M: Array) -> list[Filter]:
    """The same, where each agent acts as if the others had its own readings."""
    if stack.plant.shares_readings:
        return common_filters(Channel(stack), K, M)
    agents = range(len(stack.plant.input_sizes))
    return [common_filters(Channel(stack.seen_by(agent)), K, M)[agent] for agent in agents]
