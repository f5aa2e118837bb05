"""Input limits: a price on each input's overshoot, chosen by simulation with real clipping."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from protocol.design.costs.episodes import run_episodes
from protocol.design.costs.exact import exact_cost
from protocol.design.costs.team_loop import TeamLoop
from protocol.design.methods.filters.crew import Crew, filters_of
from protocol.design.methods.filters.descent import Descent, Goal
from protocol.design.methods.filters.overshoot import overshoot
from protocol.design.model.regulator import regulator
from protocol.design.model.stack import Stack
from protocol.design.options import Team
from protocol.linalg import Array
from protocol.plant_model import no_limits
from protocol.progress import Progress

# The prices tried, in units of what it costs the linked team to miss its input once. Clipping lasts for
# several steps and misleads the filters, so the best price is well above 1.
_PRICES = (1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1000.0, 3000.0)
# At each price, from the crew of the price before.
_ITERATIONS = 40
# Episodes behind each choice, on a seed of their own. All candidates meet the same ones.
_RUNS, _SEED = 2000, [1, 14]
# A run that has run away counts as this many median runs, so that how many do so matters, not how far.
_RUNAWAY = 1000.0
# Clipping that adds less than this share of the cost is not worth a search, which wins back only part of it.
_SLACK = 0.01
# A price that adds this share is past the best.
_TOO_DEAR = 2e-3

Candidate = TypeVar("Candidate")


def within_limits(goal: Goal, crew: Crew, progress: Progress) -> Crew:
    """The crew, retuned for the limits. Any member's table of one row stays constant."""
    stack, price = goal.stacks[0], _unit_price(goal.stacks[0])

    def retuned(earlier: Crew, factor: float) -> Crew:
        report = partial(progress, "input limits", _PRICES.index(factor), len(_PRICES))
        return Descent(replace(goal, caution=factor * price), earlier).run(_ITERATIONS, report).crew

    def loops(candidate: Crew) -> list[TeamLoop]:
        filters, last = filters_of(candidate, stack.plant), candidate[-1]
        linked = last.told and last.agents[-1] > 0
        return [TeamLoop(each, filters, linked=linked, pooled=last.pooled) for each in goal.stacks]

    return _climb(crew, retuned, loops)


def with_dearer_inputs(stack: Stack, team: Team, make: Callable[[Stack], Team], linked: bool) -> Team:
    """The same rule, for weights G that are larger on the inputs that reach their limits."""

    def loops(candidate: Team) -> list[TeamLoop]:
        return [TeamLoop(stack, candidate.filters, linked=linked, pooled=linked)]

    squares = exact_cost(loops(team)[0]).input_squares
    if not np.isfinite(squares).all():
        return team
    price = _unit_price(stack) * overshoot(0 * squares, squares, stack.plant.input_range)[2].mean(axis=0)
    return _climb(team, lambda _, factor: make(replace(stack, G=stack.G + np.diag(factor * price))), loops)


def _climb(
    first: Candidate,
    dearer: Callable[[Candidate, float], Candidate],
    loops: Callable[[Candidate], list[TeamLoop]],
) -> Candidate:
    """Raise the price for as long as that may pay."""
    best, latest, least, failures = first, first, _clipped_cost(loops(first)), 0
    if least <= (1 + _SLACK) * _clipped_cost([_without_limits(loop) for loop in loops(first)]):
        return first
    for factor in _PRICES:
        latest = dearer(latest, factor)
        cost = _clipped_cost(loops(latest))
        best, least, failures = (latest, cost, 0) if cost < least else (best, least, failures + 1)
        if least < np.inf and (failures > 1 or cost > (1 + _TOO_DEAR) * least):
            break
    return best


def _without_limits(loop: TeamLoop) -> TeamLoop:
    free = copy.copy(loop)
    free.stack = replace(
        loop.stack, plant=replace(loop.stack.plant, input_range=no_limits(len(loop.stack.G)))
    )
    return free


def _clipped_cost(loops: Sequence[TeamLoop]) -> float:
    total = 0.0
    for loop in loops:
        costs = run_episodes(loop, _RUNS // (1 if loop.stack.horizon else 8), _SEED).costs
        costs = np.where(np.isfinite(costs), costs, np.inf)
        total += np.minimum(costs, _RUNAWAY * np.median(costs)).mean()
    return total


def _unit_price(stack: Stack) -> Array:
    """(m,): what a departure of 1 in each input costs the linked team, on average over the steps."""
    return np.asarray(np.einsum("tii->ti", regulator(stack).R).mean(axis=0))
