"""The search for the followers' best constant gain: what an engineer would build without signalling."""

import contextlib
import itertools
import weakref

import numpy as np

from protocol.design.costs.exact import exact_cost
from protocol.design.costs.team_loop import TeamLoop
from protocol.design.methods.baselines.reaction import Reaction
from protocol.design.methods.baselines.reaction_cost import ReactionCost, Slope
from protocol.design.model.regulator import regulator
from protocol.design.model.stack import Stack
from protocol.design.search.lbfgs import descend
from protocol.errors import CostOverflowError
from protocol.linalg import Array, soft_whitener
from protocol.progress import Progress, no_progress

# The search ends when a round gains less than this share of the cost.
_TOLERANCE = 1e-5
# L-BFGS iterations between changes of coordinates.
_ROUND = 12
# What one search may spend, in steps of a small plant; and the rounds that it gets whatever the size.
_BUDGET, _FEWEST_ROUNDS, _MOST_ROUNDS = 60_000, 2, 25
# A long horizon is searched on so many time constants of the linked team's slowest mode, within these steps.
_TIME_CONSTANTS, _SHORTEST, _LONGEST = 24, 60, 600

# `matrix` and `filters` must beat this baseline, and `compare` shows it too: one search serves all three.
_FOUND: weakref.WeakKeyDictionary[Stack, tuple[Array, bool]] = weakref.WeakKeyDictionary()


def best_reaction(stack: Stack, progress: Progress = no_progress) -> Reaction:
    """It never costs more than `leader-only`, which is the gain zero."""
    if stack not in _FOUND:
        _FOUND[stack] = _search(stack, progress)
    return Reaction(stack, *_FOUND[stack])


def _search(stack: Stack, progress: Progress) -> tuple[Array, bool]:
    K = regulator(stack).K
    steady = K[len(K) // 2]
    steps = _searched_steps(stack, steady)
    cost, joint = ReactionCost(stack, steps), _joint_gain(stack, steady)
    work = steps * (1 + (stack.size / 24) ** 2.5)
    rounds = int(np.clip(_BUDGET / (_ROUND * work), _FEWEST_ROUNDS, _MOST_ROUNDS))
    field = [(_value(cost, gain), gain, False) for gain in (0 * joint, joint / 4, joint)]
    field.sort(key=lambda entry: entry[0])
    # The problem is not convex. Where there is time, every start gets a round before the best goes on.
    field = field[: 1 if rounds == _FEWEST_ROUNDS else None]
    for done in range(rounds):
        progress("the followers' gain", done, rounds)
        field = [entry if entry[2] else _improve(stack, cost, *entry[:2]) for entry in field]
        field = sorted(field, key=lambda entry: entry[0])[: 2 if done == 0 else 1]
    _, gain, converged = field[0]
    if steps != stack.horizon and not _true_cost(stack, gain) < _true_cost(stack, 0 * gain):
        return 0 * gain, False
    return gain, converged


def _improve(stack: Stack, cost: ReactionCost, value: float, gain: Array) -> tuple[float, Array, bool]:
    if not 0 < value < np.inf:
        return value, gain, True
    here = cost(gain)
    blocks = [
        (
            np.ix_(rows, columns),
            soft_whitener(here.stiffness[np.ix_(rows, rows)]),
            soft_whitener(here.spread[np.ix_(columns, columns)]),
        )
        for rows, columns in _blocks(stack)
    ]

    def moved(step: Array) -> Array:
        result = gain.copy()
        for block, left, right in blocks:
            result[block] += left.T @ step[block] @ right
        return result

    def objective(step: Array) -> tuple[float, Array]:
        found, gradient = _slope(cost, moved(step)) if step.any() else here, np.zeros_like(step)
        if found is None:
            return np.inf, gradient
        for block, left, right in blocks:
            gradient[block] = left @ found.gradient[block] @ right.T
        return found.cost, gradient

    step, new_value, _ = descend(objective, np.zeros_like(gain), _ROUND, _TOLERANCE)
    return new_value, moved(step), value - new_value <= _TOLERANCE * value


def _blocks(stack: Stack) -> list[tuple[np.ndarray, np.ndarray]]:
    """The rows and columns of the gain that belong together: a follower may use its own readings alone."""
    plant = stack.plant
    edges = np.cumsum([0, *plant.input_sizes[1:]])
    edges = edges[[0, -1]] if plant.shares_readings else edges
    return [
        (np.arange(first, stop), np.r_[plant.reading_rows(agent), len(plant.C)])
        for agent, (first, stop) in enumerate(itertools.pairwise(edges), 1)
    ]


def _joint_gain(stack: Stack, K: Array) -> Array:
    """The followers' share of the linked team's gain, as far as their readings show the state."""
    plant, d = stack.plant, stack.plant.states
    theirs, gain = K[plant.input_sizes[0] :], np.zeros((len(K) - plant.input_sizes[0], len(plant.C) + 1))
    root = np.hstack([plant.noise_root, plant.x0_root, stack.target.root])
    spread = np.linalg.norm(root, axis=1)
    for rows, columns in _blocks(stack):
        seen = plant.C[columns[:-1]] * spread
        whitener = soft_whitener(seen @ seen.T)
        gain[np.ix_(rows, columns[:-1])] = -theirs[rows, :d] * spread @ seen.T @ whitener.T @ whitener
    gain[:, -1] = -theirs[:, -1]
    return gain


def _searched_steps(stack: Stack, K: Array) -> int:
    if stack.horizon and (stack.horizon <= _SHORTEST or stack.target.waypoints):
        return stack.horizon
    k = stack.physical
    slowest = max(np.abs(np.linalg.eigvals((stack.A - stack.B @ K)[:k, :k])).max(), 1e-3)
    settling = _TIME_CONSTANTS / max(-np.log(slowest), 1e-9)
    return int(min(np.clip(settling, _SHORTEST, _LONGEST), stack.horizon or np.inf))


def _slope(cost: ReactionCost, gain: Array) -> Slope | None:
    with contextlib.suppress(np.linalg.LinAlgError, CostOverflowError):
        found = cost(gain)
        if found.cost >= 0 and np.isfinite(found.cost + found.gradient.sum()):
            return found
    return None


def _value(cost: ReactionCost, gain: Array) -> float:
    found = _slope(cost, gain)
    return np.inf if found is None else found.cost


def _true_cost(stack: Stack, gain: Array) -> float:
    if stack.horizon:
        return _value(ReactionCost(stack, stack.horizon), gain)
    with contextlib.suppress(np.linalg.LinAlgError, CostOverflowError):
        return exact_cost(TeamLoop(stack, Reaction(stack, gain).filters())).cost
    return np.inf
