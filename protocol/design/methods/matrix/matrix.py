"""Ours: every entry of every M_t, which spans all linear strategies of the team."""

import contextlib
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from protocol.design.methods.baselines.encoders import leader_only, no_comm, reactive_signal
from protocol.design.methods.matrix.objective import Objective
from protocol.design.methods.paper.heuristic import heuristic
from protocol.design.model.problem import Problem
from protocol.design.model.signalling import Signalling, propagate, regret, unroll
from protocol.design.options import Options, Outcome
from protocol.design.search.accuracy import Penalty, meet_accuracy
from protocol.design.search.lbfgs import descend
from protocol.errors import InputError
from protocol.linalg import Array

# Iterations between changes of coordinates: few at first, while the design still moves far.
_HEATS = ((10, 20), (30,))
_ROUNDS = (40,) * 40
# The cost of a random start's extra signal, as shares of the greedy start's regret.
_LOUDNESS = (3e-3, 3e-4, 1e-2)
# Most regret comes early. So a long horizon is designed on its first steps, and then grown.
_HEAD, _GROWTH = 100, 10
# In units of `_work`: what the starts may spend together, and where the tolerance starts to loosen.
_BUDGET = 12_000
_FINE, _COARSE = 1e-5, 3e-3

Found = tuple[Signalling, bool]


def matrix(problem: Problem, options: Options) -> Outcome:
    head = _head(problem)
    count = options.starts or int(np.clip(_BUDGET // _work(head), 1, 12))
    best, converged = _compete(head, count, options)
    grown = head
    while grown is not problem:
        steps, so_far = grown.horizon, regret(grown, best)
        grown = problem.first_steps(steps * _GROWTH)
        report = partial(options.progress, "steps", steps, problem.horizon)
        start = _whisper(grown, 0, 1e-8 * so_far, decay=1.0)
        start[:steps] = best.encoder
        best, converged = improve(grown, propagate(grown, start), (10, *_ROUNDS), report=report)

    # A follower who listens and answers optimally can only lower a baseline's cost, so beating the leader's
    # signal under each rival beats the rival. `improve` never goes uphill.
    for rival in (_silence, no_comm, leader_only, reactive_signal, heuristic):
        with contextlib.suppress(InputError, np.linalg.LinAlgError):  # a rival that overflows is none
            least, signalling = regret(problem, best), rival(head, Options()).signalling
            if head is not problem and regret(head, signalling) < least:
                signalling = rival(problem, Options()).signalling
            if len(signalling.encoder) == problem.horizon and regret(problem, signalling) < least:
                best, converged = improve(problem, signalling)

    prior_trace = float(np.trace(problem.scenario.Sigma0))
    if options.epsilon is not None and best.error_trace()[-1] > options.epsilon * prior_trace:
        best, converged = _with_accuracy(problem, best, options.epsilon, prior_trace)
    return Outcome(best, converged, details={"starts": count, "epsilon": options.epsilon})


def improve(
    problem: Problem,
    signalling: Signalling,
    rounds: Sequence[int] = _ROUNDS,
    penalty: Penalty | None = None,
    report: Callable[[], None] = lambda: None,
    tolerance: float | None = None,
) -> Found:
    """Descend until ten steps gain under `tolerance` of the regret, and say whether that happened."""

    def cost(candidate: Signalling) -> float:
        extra = penalty(float(candidate.error_trace()[-1]))[0] if penalty else 0.0
        return regret(problem, candidate) + extra

    value = cost(signalling)
    if not 0 < value < np.inf:
        return signalling, value == 0
    # By size, not by the clock, so that the design is the same on every run.
    tolerance = tolerance or float(np.clip(1e-3 * _work(problem) / _BUDGET, _FINE, _COARSE))
    single = tolerance == _COARSE and 1e-12 < value < 1e12
    for iterations in rounds:
        report()
        objective = Objective(problem, signalling, penalty, single)
        step, _, flat = descend(objective, objective.origin, iterations, tolerance)
        moved, new_value = signalling, np.inf
        # A step too long for these coordinates can lose J_t's definiteness; a shorter one will not.
        for share in (1, 0.1, 1e-3):
            with contextlib.suppress(np.linalg.LinAlgError):
                moved = propagate(problem, objective.encoders(share * step))
                new_value = cost(moved)
            if new_value <= value * (1 + 1e-12):
                break
        if not new_value < value and single:
            single = False
            continue
        if not new_value < value:
            return signalling, flat
        signalling, gain, value = moved, value - new_value, new_value
        # After a long way, flatness may only mean that the coordinates have gone stale.
        if flat and gain <= min(100 * tolerance, 0.1) * value:
            return signalling, True
    return signalling, False


def _compete(problem: Problem, count: int, options: Options) -> Found:
    """The problem is not convex, so seeded starts compete in heats. None depends on the states' units."""
    greedy = _greedy(problem)
    scale = regret(problem, greedy)
    field: list[Found] = []
    for seed in range(count):
        whisper = _whisper(problem, seed, scale * _LOUDNESS[seed % len(_LOUDNESS)])
        field.append((propagate(problem, greedy.encoder + whisper), False))
    for heat, rounds in enumerate((*_HEATS, _ROUNDS), 1):
        for index, (start, converged) in enumerate(field):
            report = partial(options.progress, f"heat {heat} of {len(_HEATS) + 1}", index, len(field))
            field[index] = (start, True) if converged else improve(problem, start, rounds, report=report)
        field.sort(key=lambda found: regret(problem, found[0]))
        del field[(len(field) + 1) // 2 :]
    return field[0] if regret(problem, field[0][0]) <= scale else improve(problem, greedy)


def _head(problem: Problem) -> Problem:
    """As many first steps as are cheap, but enough to send the whole target a few times over."""
    cheap = np.clip(_BUDGET * problem.horizon / _work(problem), _HEAD / 4, _HEAD)
    steps = int(max(cheap, 4 * problem.rank / problem.leader_inputs))
    return problem.first_steps(steps) if problem.horizon > 3 * steps else problem


def _work(problem: Problem) -> float:
    """Roughly proportional to the time of one iteration."""
    return float(problem.horizon * (1 + (problem.rank / 6) ** 2.3))


def _greedy(problem: Problem) -> Signalling:
    """The signal that costs least at each step itself, whatever it tells the follower."""
    share, K, D = problem.greedy_share, problem.gains.K, problem.gains.D
    return unroll(problem, lambda t, root, bias: share[t] @ (D[t] @ root - K[t] @ bias))


def _silence(problem: Problem, options: Options) -> Outcome:
    return Outcome(propagate(problem, problem.silence()))


def _whisper(problem: Problem, seed: int, cost: float, decay: float = 0.8) -> Array:
    """A random signal of about that cost. It lifts a start off the saddle at M = 0."""
    noise = np.random.default_rng(seed).standard_normal(problem.silence().shape)
    noise *= np.maximum(decay ** np.arange(problem.horizon), 1e-6)[:, None, None]
    return np.asarray(problem.signal_scale @ noise * (np.sqrt(cost) / np.linalg.norm(noise)))


def _with_accuracy(problem: Problem, free: Signalling, epsilon: float, prior_trace: float) -> Found:
    def minimise(start: Signalling, penalty: Penalty) -> tuple[Signalling, float, bool]:
        found, converged = improve(problem, start, penalty=penalty, tolerance=_FINE / 100)
        return found, float(found.error_trace()[-1]), converged

    scale = regret(problem, free) or 1.0
    # Directions that the free design never sends feel no pull from the constraint.
    lifted = propagate(problem, free.encoder + _whisper(problem, 0, scale * 1e-2, decay=1.0))
    return meet_accuracy(minimise, lifted, epsilon=epsilon, prior_trace=prior_trace, scale=scale)
