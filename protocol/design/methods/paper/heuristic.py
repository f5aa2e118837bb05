"""The paper's Im-Comm-heu: Λ_t = θ^t I."""

import numpy as np

from protocol.design.methods.paper.order import scheduled_outcome, solve_in_order
from protocol.design.methods.paper.schedule import Schedule
from protocol.design.model.problem import Problem
from protocol.design.options import DEFAULT_THETA, Options, Outcome
from protocol.linalg import Array

# An order needs no search here, so all 720 orders of six blocks can be tried.
_EXHAUSTIVE_UP_TO = 6


def decaying_amplitudes(problem: Problem, schedule: Schedule, theta: float = DEFAULT_THETA) -> Array:
    """(n, c): Λ_t^½, the same along each of the c directions."""
    return np.outer(theta ** (np.arange(problem.horizon) / 2), np.ones(len(schedule.strengths)))


def heuristic(problem: Problem, options: Options) -> Outcome:
    """A power that falls by the factor θ at each step."""
    theta = options.theta or DEFAULT_THETA

    def solve(schedule: Schedule) -> Outcome:
        return scheduled_outcome(
            problem, schedule, decaying_amplitudes(problem, schedule, theta), theta=theta
        )

    return solve_in_order(problem, options, solve, exhaustive_up_to=_EXHAUSTIVE_UP_TO)
