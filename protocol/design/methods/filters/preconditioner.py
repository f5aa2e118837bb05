"""A guess of the inverse Hessian in one member's table. It depends on no unit of a state or an input."""

import numpy as np

from protocol.design.methods.filters.crew import Member
from protocol.linalg import Array, definite_inverse

# Added to the correlations. Where two numbers nearly agree, it keeps a step from betting on their gap.
_FLOOR = 1e-2
# The Hessian of one step ignores that the next step's table moves too. So a step that rewrites a memory
# wholly is taken to cost this share of the regret, even if nothing uses that memory yet. It makes the search
# about five times as fast.
_MEMORY_PRICE = 0.3
# A number that is known for now, as a memory is at the start, gets this share of its largest variance.
_DORMANT = 1e-6


def inverse_factors(
    member: Member, readings: int, stiffness: Array, spread: Array, mean: Array
) -> tuple[Array, Array]:
    """L_t and R_t such that -L_t gradient_t R_t is about Newton's step.

    The last three arguments are `Loop.curvature`'s, stacked over the plants.
    """
    rows, steps, k = len(member.table), stiffness.shape[1], len(member.start)
    pooled = (0,) if rows > 1 else (0, 1)  # over the plants, and over the steps that share a row
    centre = mean.mean(pooled, keepdims=True)
    spread = spread + (mean - centre)[..., None] * (mean - centre)[..., None, :]
    spread = spread.mean(pooled, keepdims=True)[0]
    stiffness = stiffness.mean(pooled, keepdims=True)[0] * (steps / rows)

    variances, weights = np.einsum("tii->ti", spread), np.einsum("tii->ti", stiffness)  # writable views
    variances += _DORMANT * variances.max(axis=0)
    written = np.roll(variances[:, readings : readings + k], -1, axis=0)
    weights[:, weights.shape[1] - k :] += _MEMORY_PRICE / rows / np.where(written > 0, written, np.inf)

    # Gains act on departures from the mean, and the last column on the mean alone.
    size = spread.shape[1]
    centring = np.tile(np.eye(size, size + 1), (rows, 1, 1))
    centring[..., -1] = -centre[0]
    right = centring.mT @ _inverse(spread) @ centring
    right[:, -1, -1] += 1.0
    return _inverse(stiffness) / 2, right


def _inverse(matrices: Array) -> Array:
    """A coordinate that has no size has no units either, so it is not moved."""
    diagonal = np.einsum("tii->ti", matrices)
    scale = np.where(diagonal > 0, diagonal, np.inf) ** -0.5
    scale = scale[..., None] * scale[:, None]
    return definite_inverse(matrices * scale + _FLOOR * np.eye(diagonal.shape[1])) * scale
