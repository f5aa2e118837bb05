"""Where the search for the encoders N_t, (n, l, r), begins. No start depends on the states' units."""

import numpy as np

from protocol.design.model.problem import Problem
from protocol.design.model.signalling import Signalling, propagate, regret, unroll
from protocol.linalg import Array

# The cost of a loud start's random part, as shares of the greedy signal's regret. Several sizes find more of
# the local minima than one.
_LOUDNESS = (3e-3, 3e-4, 1e-2)
# Most regret comes early, so a whisper fades by this factor a step. It stops at a floor, which keeps the late
# steps off the saddle too.
_FADING, _FAINTEST = 0.8, 1e-6
# From this signal-to-noise ratio a channel counts as very clean. Below it, quiet starts gained under 1%.
CLEAN = 1e4
# The signal-to-noise ratio, at most, of a probe that teaches the follower nothing and so is heard linearly.
_PROBE = 1e-10


def greedy(problem: Problem) -> Signalling:
    """The signal that costs least at each step itself, whatever it tells the follower."""
    share, K, D = problem.greedy_share, problem.gains.K, problem.gains.D
    return unroll(problem, lambda t, root, bias: share[t] @ (D[t] @ root - K[t] @ bias))


def whisper(problem: Problem, seed: int, cost: float, fades: bool = True) -> Array:
    """(n, l, r): random encoders N_t of about that cost. They lift a start off the saddle at M = 0."""
    noise = np.random.default_rng(seed).standard_normal(problem.silence().shape)
    if fades:
        noise *= np.maximum(_FADING ** np.arange(problem.horizon), _FAINTEST)[:, None, None]
    return np.asarray(problem.signal_scale @ noise * (np.sqrt(cost) / np.linalg.norm(noise)))


def loud_starts(problem: Problem, cheapest: Signalling, count: int) -> list[Signalling]:
    """The greedy signal, `cheapest`, with a whisper added."""
    scale = regret(problem, cheapest)
    whispers = (whisper(problem, seed, scale * _LOUDNESS[seed % len(_LOUDNESS)]) for seed in range(count))
    return [propagate(problem, cheapest.encoder + extra) for extra in whispers]


def quiet_starts(problem: Problem, cheapest: Signalling, count: int) -> list[Signalling]:
    """Random signals as loud as the noise, where the channel is very clean. Elsewhere none are needed.

    There, any signal near the greedy one reveals its own direction all but exactly, and the next steps are
    written in terms of what is left. That fixes the order in which directions are told, and no small step can
    change it. From a quiet start the order is still open: often it pays to whisper first, and push later.
    """
    scale = regret(problem, cheapest)
    # The largest entry of I + g_t'g_t, which is within a factor r of the best signal-to-noise ratio.
    clarity = float(np.square(cheapest.rescale).sum(axis=1).max())
    if not (CLEAN < clarity < np.inf and 0 < scale < np.inf):
        return []
    starts = []
    for seed in range(count):
        probe = whisper(problem, seed, _PROBE * scale / clarity, fades=False)
        heard = np.linalg.norm(propagate(problem, probe).heard)
        if heard > 0:  # scaled to a signal-to-noise ratio of 1 a step, on each number of the target
            starts.append(propagate(problem, probe * (np.sqrt(problem.horizon * problem.rank) / heard)))
    return starts
