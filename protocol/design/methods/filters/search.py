"""The problem is not convex, so several starts, and several periods, compete in heats."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from protocol.design.methods.filters import effort
from protocol.design.methods.filters.crew import Crew, steps_of
from protocol.design.methods.filters.descent import Descent, Goal
from protocol.design.methods.filters.loop import Loop
from protocol.errors import CostOverflowError
from protocol.linalg import growth
from protocol.progress import Progress

# Iterations in a heat. With fewer, a start that will win is often still behind.
HEAT = 60
# Two starts that end the first heat within this share of each other have found the same valley.
_AGREEMENT = 5e-3
# A longer period takes more memory in an agent, so each doubling must save this share of the regret.
_PERIOD_PRICE = 2e-3
# A finite start that grows more than this over the horizon leaves too few digits to search with.
_MOST_GROWTH = 1e4
# An unstable start is searched with a leak that leaves its worst mode this much of itself a step, for a few
# iterations, and again with the smaller leak that it then needs. That ends when it needs none, or no less.
_LEAKED, _LEAKY_ITERATIONS, _MOST_LEAKS = 0.97, 10, 40
# "No less" is so many leaks in a row that take less than this off the growth in a step.
_PATIENCE, _HEADWAY = 5, 1e-3
# An endless loop whose worst mode loses less than this in a step does not count as stable.
_MARGINAL = 1e-6

Start = Callable[[], Crew]


def first_heat(
    goal: Goal, starts: Sequence[Start], report: Callable[[int, int], None], *, every: bool
) -> tuple[list[Descent], int]:
    """The starts that have a finite cost, the best first; and how many were tried.

    Unless `every` is set, two that agree are enough.
    """
    field: list[Descent] = []
    for index, start in enumerate(starts):
        with contextlib.suppress(np.linalg.LinAlgError, CostOverflowError):
            tick = partial(report, index, len(starts))
            crew = _steadied(goal, start(), tick)
            if crew and (entry := Descent(goal, crew).run(HEAT, tick)).regret < np.inf:
                field = sorted([*field, entry], key=partial(rank, goal))
        if index == 1 and not field:  # the others are of the same kind, and as hard to steady
            return field, 2
        if not every and len(field) > 1 and field[1].regret <= (1 + _AGREEMENT) * field[0].regret:
            return field, index + 1
    return field, len(starts)


def later_heats(goal: Goal, field: Sequence[Descent], progress: Progress) -> list[Descent]:
    """The best first, after the better half have had a second heat and the best has gone on to the end."""
    field = sorted(field, key=partial(rank, goal))
    leading = field[: (len(field) + 1) // 2]
    for index, entry in enumerate(leading if len(leading) > 1 else ()):
        entry.run(HEAT, partial(progress, "heat 2 of 3", index, len(leading)))
    field.sort(key=partial(rank, goal))
    if field:
        best, most = field[0], effort.iterations(effort.work_of(goal.stacks, field[0].crew))
        best.run(most - best.iterations, lambda: progress("heat 3 of 3", best.iterations, most))
    return field


def rank(goal: Goal, entry: Descent) -> float:
    endless = goal.stacks[0].horizon is None
    return float(entry.regret * (1 + endless * _PERIOD_PRICE * np.log2(steps_of(entry.crew))))


def worst_growth(loops: Sequence[Loop], crew: Crew) -> float:
    """Of the fastest mode on any plant, in a step."""
    return max(growth(loop.close([member.table for member in crew])[0]) for loop in loops)


def _steadied(goal: Goal, crew: Crew, report: Callable[[], None]) -> Crew | None:
    """None if it stays unstable."""
    loops, horizon = [Loop(stack, crew) for stack in goal.stacks], goal.stacks[0].horizon
    seen: list[float] = []
    for _ in range(_MOST_LEAKS):
        seen.append(worst_growth(loops, crew))
        if seen[-1] < (_MOST_GROWTH ** (1 / horizon) if horizon else 1 - _MARGINAL):
            return crew
        if len(seen) > _PATIENCE and min(seen[-_PATIENCE:]) > min(seen[:-_PATIENCE]) - _HEADWAY:
            break
        leaky = replace(goal, least=0.0, leak=_LEAKED / seen[-1])
        crew = Descent(leaky, crew).run(_LEAKY_ITERATIONS, report).crew
    # Over a finite horizon, a mode that nothing can hold may still be one that costs little.
    return crew if horizon and Descent(goal, crew).regret < _MOST_GROWTH * goal.least else None
