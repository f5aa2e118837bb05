"""Every Λ_t(j): the paper's general conditions, and its under-actuated problem, by analytic gradients."""

from dataclasses import replace

from protocol.design.methods.paper.amplitudes import decaying_starts, optimise_amplitudes
from protocol.design.methods.paper.heuristic import decaying_amplitudes
from protocol.design.methods.paper.order import scheduled_outcome, solve_in_order
from protocol.design.methods.paper.powers import PowerModel
from protocol.design.methods.paper.scalar import scalar_amplitudes
from protocol.design.methods.paper.schedule import Schedule
from protocol.design.methods.paper.separable import quickest_evaluate
from protocol.design.model.problem import Problem
from protocol.design.options import Options, Outcome


def diagonal(problem: Problem, options: Options) -> Outcome:
    """The best power for each step and each of the channel's directions."""

    def solve(schedule: Schedule) -> Outcome:
        model = PowerModel(problem, schedule)
        # Starting from both narrower designs makes this one at least as good as either.
        narrower = scalar_amplitudes(model, schedule, replace(options, epsilon=None))[0]
        starts = [
            narrower * model.picks.any(axis=2),
            decaying_amplitudes(problem, schedule),
            decaying_starts(model, model.price)[1],
        ]
        evaluate = quickest_evaluate(model, schedule, "diagonal")
        found = optimise_amplitudes(evaluate, starts, model.price, model.prior_trace, options)
        return scheduled_outcome(problem, schedule, *found)

    return solve_in_order(problem, options, solve)
