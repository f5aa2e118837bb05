"""Where the search on the stacked model begins: encoders M_t, (n, l, E). `starts` gives the reasons."""

import numpy as np

from protocol.design.methods.matrix.stacked_objective import StackedObjective
from protocol.design.methods.matrix.starts import CLEAN
from protocol.linalg import Array

# The size of a loud start's random part, beside that of the cheapest signal.
_LOUDNESS = (0.3, 0.03, 0.1, 1.0)


def loud_start(objective: StackedObjective, steps: int, seed: int) -> Array:
    """The cheapest signal, and a random one on the target's error, which lifts it off the saddles."""
    return objective.greedy[:steps] + _LOUDNESS[seed % len(_LOUDNESS)] * _random(objective, steps, seed)


def quiet_start(objective: StackedObjective, steps: int, seed: int) -> Array | None:
    """A random signal as loud as the noise, where the channel is very clean. Elsewhere none is needed."""
    M = _random(objective, steps, seed)
    point = objective(M)
    clarity = 1 / np.linalg.eigvalsh(point.listening.precision).min() if point else 0.0
    return M / np.sqrt(clarity) if CLEAN < clarity < np.inf else None


def _random(objective: StackedObjective, steps: int, seed: int) -> Array:
    """On the target's error alone, and as costly as the cheapest signal's part there."""
    rows, unit = objective.channel.stack.target_rows, objective.unit_signal[:steps]
    M = np.zeros((steps, *objective.greedy.shape[1:]))
    cheapest = np.linalg.solve(unit, objective.greedy[:steps, :, rows])
    noise = np.random.default_rng([seed, steps]).standard_normal(M[..., rows].shape)
    M[..., rows] = np.sqrt(np.square(cheapest).sum() / max(cheapest.size, 1)) * unit @ noise
    return M
