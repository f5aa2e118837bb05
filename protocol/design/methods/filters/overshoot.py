"""How far a Gaussian input would pass its limits. The search pays for that in place of clipping it."""

import math

import numpy as np

from protocol.linalg import Array

# A limit this many standard deviations away is never reached, in doubles.
_FAR = 30.0

_erfc = np.frompyfunc(math.erfc, 1, 1)


def overshoot(mean: Array, variance: Array, limits: Array) -> tuple[Array, Array, Array, Array]:
    """For e = u - clip(u), where u has that (n, m) mean and variance, and `limits` is (2, m).

    Returns:
        E e²; E e, which is half its slope in the mean; the chance of clipping, which is its slope in the
        variance; and what its curvature in the standard deviation, halved, has beyond that chance.
    """
    deviation, side = np.sqrt(np.maximum(variance, 1e-300)), np.array([-1.0, 1.0])[:, None, None]
    room = np.minimum(side * (limits[:, None] - mean), _FAR * deviation)
    far = np.maximum(room / deviation, -_FAR)
    chance = _erfc(far / math.sqrt(2)).astype(float) / 2
    density = np.exp(-far * far / 2) / math.sqrt(2 * math.pi)
    excess = deviation * density - room * chance
    square = deviation**2 * chance - room * excess
    return square.sum(0), (side * excess).sum(0), chance.sum(0), np.maximum(far * density, 0).sum(0)
