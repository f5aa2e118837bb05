"""The paper's Im-Comm-heu: Λ_t = θ^t I."""

import numpy as np

from protocol.design.methods.paper.order import scheduled_outcome, solve_in_order
from protocol.design.methods.paper.schedule import Schedule
from protocol.design.model.problem import Problem
from protocol.design.options import DEFAULT_THETA, Options, Outcome
from protocol.linalg import Array


def decaying_amplitudes(problem: Problem, schedule: Schedule, theta: float = DEFAULT_THETA) -> Array:
    return np.outer(theta ** (np.arange(problem.horizon) / 2), np.ones(len(schedule.strengths)))


def heuristic(problem: Problem, options: Options) -> Outcome:
    theta = options.theta or DEFAULT_THETA

    def solve(schedule: Schedule) -> Outcome:
        return scheduled_outcome(
            problem, schedule, decaying_amplitudes(problem, schedule, theta), theta=theta
        )

    return solve_in_order(problem, options, solve, exhaustive_up_to=6)
