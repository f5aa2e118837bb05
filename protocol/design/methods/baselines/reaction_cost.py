"""The cost of a constant follower gain under the leader's best answer, and its gradient.

The answer is optimal, so its own change drops out of the gradient (the envelope theorem). Only the k physical
rows of the cost to go P_t and of the second moments X_t are carried: [r; 1] is white whatever anyone does.
"""

from dataclasses import dataclass

import numpy as np

from protocol.design.methods.baselines.reaction import leaders_observer, with_sensor_noise
from protocol.design.model.gains import solve_weighted
from protocol.design.model.stack import Stack
from protocol.linalg import Array, psd_factors


@dataclass(frozen=True)
class Slope:
    """With f follower inputs and p readings. The Hessian is roughly 2 `stiffness` ⊗ `spread`."""

    cost: float
    gradient: Array  # (f, p + 1)
    stiffness: Array  # (f, f)
    spread: Array  # (p + 1, p + 1)


class ReactionCost:
    """Over `steps` steps. The middle one, where all has settled, stands for the rest of a longer horizon."""

    def __init__(self, stack: Stack, steps: int) -> None:
        wide = self._wide = with_sensor_noise(stack)
        self._leader = stack.plant.input_sizes[0]
        self._partial = stack.plant.has_sensor
        self._sees = np.vstack([wide.C, np.eye(wide.size)[-1]])
        self._counts = np.full(steps + 1, 1.0 if stack.horizon else 0.0)
        self._counts[steps // 2] += stack.horizon - steps if stack.horizon else 1
        self._legs = wide.legs(np.arange(steps))
        self._weights = wide.state_roots.mT @ wide.state_roots
        self._final = wide.final_root.T @ wide.final_root
        self._noise = (wide.noise_root @ wide.noise_root.T)[: wide.physical]
        self._first = np.outer(wide.start_mean, wide.start_mean) + wide.start_root @ wide.start_root.T
        self._definite = len(psd_factors(stack.G[: self._leader, : self._leader])[1]) == self._leader

    def __call__(self, gain: Array) -> Slope:
        wide, k, leader, counts = self._wide, self._wide.physical, self._leader, self._counts[:-1]
        B1, B2 = wide.B[:k, :leader], wide.B[:k, leader:]
        G1, G2 = wide.G[:leader, :leader], wide.G[leader:, leader:]
        feedback = gain @ self._sees
        A = wide.A + wide.B[:, leader:] @ feedback
        weights = self._weights + feedback.T @ G2 @ feedback
        K, R, P = self._answer(A, weights)
        # (n, k, k): Σ_t, what the leader's estimate misses; and (k, k): half the cost's slope in A through it
        missed, by_error = self._errors(A, K, R)

        X, closed = self._first.copy(), A.copy()
        cost, total, pull = 0.0, np.zeros_like(X), np.zeros((B2.shape[1], len(X)))
        for t, count in enumerate(counts):
            # The leader's input depends on its estimate of z, whose second moment is X less Σ_t.
            known = X
            if missed is not None:
                known = X.copy()
                known[:k, :k] -= missed[t]
            closed[:k] = A[:k] - B1.dot(K[t])
            moved = closed.dot(known)
            following = moved[:k].dot(closed.T) + self._noise
            if missed is not None:
                unseen = A[:k, :k].dot(missed[t])
                moved[:k, :k] += unseen
                following[:, :k] += unseen.dot(A[:k, :k].T)
            if count:
                cost += count * (np.vdot(weights[self._legs[t]], X) + np.vdot(G1.dot(K[t]), K[t].dot(known)))
                total += count * X
                pull += count * B2.T.dot(P[t]).dot(moved)
            X[:, :k] = following.T
            X[:k, k:] = following[:, k:]
        cost += self._counts[-1] * np.vdot(self._final, X)
        pull[:, :k] += B2.T @ by_error
        stiffness = G2 + B2.T @ np.average(P[..., :k], axis=0, weights=counts) @ B2
        gradient = 2 * (G2 @ feedback @ total + pull) @ self._sees.T
        return Slope(float(cost), gradient, stiffness, self._sees @ total @ self._sees.T)

    def _answer(self, A: Array, weights: Array) -> tuple[Array, Array, Array]:
        """K_t, R_t and the physical rows of P_{t+1}."""
        k, leader, n = self._wide.physical, self._leader, len(self._legs)
        B, G = self._wide.B[:k, :leader], self._wide.G[:leader, :leader]
        K, R, later = np.empty((n, leader, len(A))), np.empty((n, leader, leader)), np.empty((n, k, len(A)))
        P, inner = self._final[:k], A[:k, :k].T.copy()
        for t in reversed(range(n)):
            later[t], carried = P, P.dot(A)
            right = B.T.dot(carried)
            R[t] = G + B.T.dot(P[:, :k]).dot(B)
            K[t] = solve_weighted(R[t], right, self._definite)
            P = weights[self._legs[t], :k] + inner.dot(carried) - right[:, :k].T.dot(K[t])
            P[:, :k] = (P[:, :k] + P[:, :k].T) / 2
        return K, R, later

    def _errors(self, A: Array, K: Array, R: Array) -> tuple[Array | None, Array]:
        wide, k = self._wide, self._wide.physical
        slope = np.zeros((k, k))
        if not self._partial:
            return None, slope
        seen = leaders_observer(wide, A, len(K))
        rest = np.eye(k) - seen.gain @ wide.C[wide.plant.reading_rows(0), :k]
        harm, inner = K[..., :k].mT @ R @ K[..., :k], A[:k, :k]
        worth = np.zeros((k, k))  # of the predicted error's covariance, at the next step
        for t in reversed(range(len(K))):
            carried = worth.dot(inner)
            slope += self._counts[t] * carried.dot(seen.error[t])
            worth = rest[t].T.dot(harm[t] + inner.T.dot(carried)).dot(rest[t])
        return seen.error, slope
