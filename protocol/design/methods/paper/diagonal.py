"""Every Λ_t(j): the paper's general conditions, and its under-actuated MDP, by analytic gradients."""

from dataclasses import replace

import numpy as np

from protocol.design.methods.paper.heuristic import decaying_amplitudes
from protocol.design.methods.paper.order import scheduled_outcome, solve_in_order
from protocol.design.methods.paper.powers import PowerModel, decaying_starts, optimise_amplitudes
from protocol.design.methods.paper.scalar import solve_scalar
from protocol.design.methods.paper.schedule import Schedule
from protocol.design.model.problem import Problem
from protocol.design.options import Options, Outcome


def diagonal(problem: Problem, options: Options) -> Outcome:
    def solve(schedule: Schedule) -> Outcome:
        model = PowerModel(problem, schedule)
        # Starting from both narrower designs makes this one at least as good as either.
        narrower = solve_scalar(problem, schedule, replace(options, epsilon=None))
        starts = [
            np.sqrt(narrower.details["powers"]),
            decaying_amplitudes(problem, schedule),
            decaying_starts(model, model.price)[1],
        ]
        found = optimise_amplitudes(model.evaluate, starts, model.price, model.prior_trace, options)
        return scheduled_outcome(problem, schedule, *found)

    return solve_in_order(problem, options, solve)
