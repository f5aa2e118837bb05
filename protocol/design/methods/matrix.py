"""Ours: every entry of every M_t, which spans all linear strategies of the team."""

import contextlib
from collections.abc import Iterator

import numpy as np

from protocol.design.accuracy import Penalty, meet_accuracy
from protocol.design.lbfgs import descend
from protocol.design.methods.baselines import leader_only, no_comm
from protocol.design.methods.heuristic import heuristic
from protocol.design.objective import Objective
from protocol.design.options import Options, Outcome
from protocol.design.problem import Problem
from protocol.design.signalling import Signalling, propagate, regret, unroll
from protocol.errors import InputError
from protocol.linalg import Array

# Iterations between changes of coordinates: few at first, while the design still moves far.
_ROUNDS = (10, 20, 30) + (40,) * 40
_SCREENING, _FINAL = 2e-4, 1e-5
# The cost of a random start's extra signal, as shares of the first start's regret.
_LOUDNESS = (3e-3, 3e-2, 3e-4)


def matrix(problem: Problem, options: Options) -> Outcome:
    """The problem is not convex, so several seeded starts compete. None depends on the states' units."""
    count = options.starts or _affordable_starts(problem)
    first = unroll(problem, lambda t, root, bias: _greedy(problem, t, root, bias))
    ignorance = regret(problem, first)
    best, converged = first, False
    for seed in range(count):
        options.progress("starts", seed, count + 1)
        start = first.encoder
        if seed or count == 1:
            start = start + _whisper(problem, seed, ignorance * _LOUDNESS[seed % len(_LOUDNESS)])
        found, done = improve(problem, propagate(problem, start), _SCREENING)
        if regret(problem, found) <= regret(problem, best):
            best, converged = found, done
    options.progress("starts", count, count + 1)
    if count > 1:
        best, converged = improve(problem, best, _FINAL)
    # `improve` never goes uphill, so after this no rival can cost less.
    for rival in _rivals(problem):
        if regret(problem, rival) < regret(problem, best):
            best, converged = improve(problem, rival, _FINAL)
    prior_trace = float(np.trace(problem.scenario.Sigma0))
    if options.epsilon is not None and best.error_trace()[-1] > options.epsilon * prior_trace:
        best, converged = _with_accuracy(problem, best, options.epsilon, prior_trace)
    return Outcome(best, converged, details={"starts": count})


def improve(
    problem: Problem, signalling: Signalling, tolerance: float, penalty: Penalty | None = None
) -> tuple[Signalling, bool]:
    """Descend until ten steps gain less than `tolerance` of the regret. Also says whether that happened."""

    def cost(candidate: Signalling) -> float:
        extra = penalty(float(candidate.error_trace()[-1]))[0] if penalty else 0.0
        return regret(problem, candidate) + extra

    value = cost(signalling)
    if not 0 < value < np.inf:
        return signalling, value == 0
    for iterations in _ROUNDS:
        objective = Objective(problem, signalling, penalty)
        step, _, flat = descend(objective, problem.silence(), iterations, tolerance)
        moved, new_value = signalling, np.inf
        # A step too long for these coordinates can lose J_t's definiteness; a shorter one will not.
        for share in (1, 0.1, 1e-3):
            with contextlib.suppress(np.linalg.LinAlgError):
                moved = propagate(problem, objective.encoders(share * step))
                new_value = cost(moved)
            if new_value <= value * (1 + 1e-12):
                break
        if not new_value < value:
            return signalling, flat
        signalling, gain, value = moved, value - new_value, new_value
        if flat and gain <= 100 * tolerance * value:
            return signalling, True
    return signalling, False


def _affordable_starts(problem: Problem) -> int:
    """By size, not by the clock, so that the design is the same on every run."""
    work = problem.horizon * (1 + (problem.rank / 6) ** 2.3)
    return int(np.clip(12_000 // work, 1, 12))


def _greedy(problem: Problem, t: int, root: Array, bias: Array) -> Array:
    """The signal that costs least at step t itself, whatever it tells the follower."""
    if problem.has_sensor:
        return np.asarray(problem.greedy_share[t] @ (problem.gains.D[t] @ root - problem.gains.K[t] @ bias))
    return np.asarray(problem.greedy_encoder[t].dot(root))


def _whisper(problem: Problem, seed: int, cost: float, decay: float = 0.8) -> Array:
    """A random signal of about that cost, mostly early. It lifts a start off the saddle at M = 0."""
    noise = np.random.default_rng(seed).standard_normal(problem.silence().shape)
    noise *= np.maximum(decay ** np.arange(problem.horizon), 1e-6)[:, None, None]
    return np.asarray(problem.signal_scale @ noise * (np.sqrt(cost) / np.linalg.norm(noise)))


def _rivals(problem: Problem) -> Iterator[Signalling]:
    """Silence, and the leader's signal under three other methods.

    A follower who listens and answers optimally can only lower a baseline's cost, so beating these beats
    the baselines.
    """
    yield propagate(problem, problem.silence())
    for method in (no_comm, leader_only, heuristic):
        with contextlib.suppress(InputError, np.linalg.LinAlgError):  # a rival that overflows is none
            yield method(problem, Options()).signalling


def _with_accuracy(
    problem: Problem, free: Signalling, epsilon: float, prior_trace: float
) -> tuple[Signalling, bool]:
    def minimise(start: Signalling, penalty: Penalty) -> tuple[Signalling, float, bool]:
        found, converged = improve(problem, start, _FINAL / 100, penalty)
        return found, float(found.error_trace()[-1]), converged

    scale = regret(problem, free) or 1.0
    # Directions that the free design never sends feel no pull from the constraint.
    lifted = propagate(problem, free.encoder + _whisper(problem, 0, scale * 1e-2, decay=1.0))
    return meet_accuracy(minimise, lifted, epsilon=epsilon, prior_trace=prior_trace, scale=scale)
