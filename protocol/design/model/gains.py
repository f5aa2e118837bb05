"""The tracking gains of a team that knows the target."""

from dataclasses import dataclass

import numpy as np

from protocol.errors import CostOverflowError
from protocol.linalg import Array, psd_factors, symmetric
from protocol.scenario import Scenario

# A recursion is asked whether it has settled at every so many steps, as asking costs as much as a step.
CHECK_EVERY = 32
# A change below this, in units of the matrix's own diagonal, is a few last bits.
_SETTLED = 2e-15
# An entry of A - BK below this share of its terms is what rounding left of a zero.
_CANCELLED = 1e-12


@dataclass(frozen=True)
class Gains:
    """u_t = -K_t x_t + D_t x* is optimal, and departing from it by Δ costs Δ'R_tΔ."""

    K: Array  # (n, m, d)
    D: Array  # (n, m, d)
    R: Array  # (n, m, m)

    def first_steps(self, steps: int) -> "Gains":
        """The same gains, cut short."""
        return Gains(self.K[:steps], self.D[:steps], self.R[:steps])


def tracking_gains(scenario: Scenario, inputs: int | None = None) -> Gains:
    """The gains when only the first `inputs` inputs act (all, by default).

    Departs from the paper: D_t takes D̄_{t+1}, where it prints D̄_t, which is not optimal.
    """
    A, F, n, d = scenario.A, scenario.F, scenario.steps, scenario.states
    B, G = scenario.B[:, :inputs], scenario.G[:inputs, :inputs]
    m = len(G)
    gains = Gains(np.empty((n, m, d)), np.empty((n, m, d)), np.empty((n, m, m)))
    definite = len(psd_factors(G)[1]) == m
    Phi = D_bar = scenario.Fn  # (d, d) each: Φ_t and D̄_t, in the cost to go x'Φ_t x - 2 x'D̄_t x* + ...
    for t in reversed(range(n)):
        weighted = B.T @ Phi
        R = symmetric(G + weighted @ B)
        both = np.hstack([weighted @ A, B.T @ D_bar])
        if not np.isfinite(R.sum() + both.sum()):
            raise cost_overflow()
        both = solve_weighted(R, both, definite)
        K, D = both[:, :d], both[:, d:]
        gains.K[t], gains.D[t], gains.R[t] = K, D, R
        closed = A - B @ K  # (d, d): Ā_t
        if not definite:  # free inputs can cancel A exactly, and the next step would invert the residue
            closed[np.abs(closed) <= _CANCELLED * (np.abs(B) @ np.abs(K))] = 0
        later = Phi, D_bar
        Phi, D_bar = symmetric(F + K.T @ G @ K + closed.T @ Phi @ closed), F + closed.T @ D_bar
        if t % CHECK_EVERY == 0 and settled(Phi, later[0]) and settled(D_bar, later[1], np.diag(Phi)):
            gains.K[:t], gains.D[:t], gains.R[:t] = K, D, R
            break
    return gains


def cost_overflow() -> CostOverflowError:
    """For a Riccati recursion that has left the range of doubles."""
    return CostOverflowError(
        "the cost overflows: A grows faster than these inputs can hold it, or the numbers are too "
        "large; check A and B, shorten the horizon, or use larger units"
    )


def control_law(K: Array, D: Array) -> Array:
    """(n, m, 2d + 1): [-K_t, D_t, 0], as a format-1 plan holds it."""
    return np.concatenate([-K, D, np.zeros((*K.shape[:2], 1))], axis=2)


def settled(new: Array, old: Array, variances: Array | None = None) -> bool:
    """Whether a recursion has reached its fixed point to rounding, in whatever units."""
    scale = np.sqrt(np.abs(np.diag(new) if variances is None else variances))
    return bool(np.isfinite(new).all() and (np.abs(new - old) <= _SETTLED * scale * scale[:, None]).all())


def solve_weighted(R: Array, right: Array, definite: bool) -> Array:
    """R⁺ right, for an (m, m) weight R. `definite` says that R is known to have an inverse."""
    if definite:
        try:
            return np.asarray(np.linalg.solve(R, right), dtype=float)
        except np.linalg.LinAlgError:
            pass
    whitener = psd_factors(R)[1]
    return whitener.T @ (whitener @ right)
