"""Ours: every entry of every M_t, which spans all linear strategies of the team."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain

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
_HEATS = ((10, 20), (30,))
_ROUNDS = (40,) * 40
_TOLERANCE = 1e-5
# The cost of a random start's extra signal, as shares of the greedy start's regret.
_LOUDNESS = (3e-4, 3e-3, 1e-2)


def matrix(problem: Problem, options: Options) -> Outcome:
    """The problem is not convex, so seeded starts compete in heats. None depends on the states' units."""
    count = options.starts or _affordable_starts(problem)
    greedy = unroll(problem, lambda t, root, bias: _greedy(problem, t, root, bias))
    scale = regret(problem, greedy)
    field = [
        propagate(problem, greedy.encoder + _whisper(problem, seed, scale * _LOUDNESS[seed % len(_LOUDNESS)]))
        for seed in range(count)
    ]
    for heat, rounds in enumerate((*_HEATS, _ROUNDS), 1):
        results = []
        for done, start in enumerate(field):
            report = partial(options.progress, f"heat {heat} of {len(_HEATS) + 1}", done, len(field))
            results.append(improve(problem, start, rounds, report=report))
        results.sort(key=lambda result: regret(problem, result[0]))
        field = [result[0] for result in results[: -(-len(results) // 2)]]
    best, converged = results[0]
    # `improve` never goes uphill, so after this no rival can cost less.
    for rival in chain([greedy], _rivals(problem)):
        if regret(problem, rival) < regret(problem, best):
            best, converged = improve(problem, rival)
    prior_trace = float(np.trace(problem.scenario.Sigma0))
    if options.epsilon is not None and best.error_trace()[-1] > options.epsilon * prior_trace:
        best, converged = _with_accuracy(problem, best, options.epsilon, prior_trace)
    return Outcome(best, converged, details={"starts": count})


def improve(
    problem: Problem,
    signalling: Signalling,
    rounds: Sequence[int] = _ROUNDS,
    tolerance: float = _TOLERANCE,
    penalty: Penalty | None = None,
    report: Callable[[], None] = lambda: None,
) -> tuple[Signalling, bool]:
    """Descend until ten steps gain less than `tolerance` of the regret. Also says whether that happened."""

    def cost(candidate: Signalling) -> float:
        extra = penalty(float(candidate.error_trace()[-1]))[0] if penalty else 0.0
        return regret(problem, candidate) + extra

    value = cost(signalling)
    if not 0 < value < np.inf:
        return signalling, value == 0
    for iterations in rounds:
        report()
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
        found, converged = improve(problem, start, tolerance=_TOLERANCE / 100, penalty=penalty)
        return found, float(found.error_trace()[-1]), converged

    scale = regret(problem, free) or 1.0
    # Directions that the free design never sends feel no pull from the constraint.
    lifted = propagate(problem, free.encoder + _whisper(problem, 0, scale * 1e-2, decay=1.0))
    return meet_accuracy(minimise, lifted, epsilon=epsilon, prior_trace=prior_trace, scale=scale)
