"""A finished design: its plan, its status and its exact costs."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from protocol.design.assemble import assemble_plan
from protocol.design.costs.closed_loop import ClosedLoop
from protocol.design.costs.moments import Expectation, expectation, overflow
from protocol.design.model.problem import Problem
from protocol.design.model.signalling import regret
from protocol.design.options import Outcome
from protocol.linalg import Array


class Design:
    """`plan` is what the agents load. `details` holds what is particular to the method, such as `powers`."""

    def __init__(self, problem: Problem, method: str, outcome: Outcome) -> None:
        self.problem, self.signalling = problem, outcome.signalling
        self.scenario = problem.scenario
        self.method = method
        self.converged = bool(outcome.converged)
        self.details: dict[str, Any] = outcome.details
        self.plan = assemble_plan(problem, method, outcome)
        if not self.plan.is_sound():
            raise overflow(method)
        self.loop = ClosedLoop(problem, self.plan, outcome.signalling.bias)

    @cached_property
    def regret(self) -> float:
        """The expected cost over the prior, less that of explicit communication."""
        if not self.plan.listens:
            return self.expectation().regret
        return regret(self.problem, self.signalling) if self.plan.root.size else 0.0

    @property
    def expected_cost(self) -> float:
        """Over the prior."""
        return self.expectation().cost

    @property
    def error_trace(self) -> Array:
        """tr Σ_t for t = 0 ... n."""
        root = self.plan.error_root()
        return np.asarray(np.einsum("tij,tij->t", root, root))

    def expectation(self, target: str | ArrayLike | None = None) -> Expectation:
        """The exact cost and regret for one target, or over the prior."""
        return self._over_prior if target is None else expectation(self.loop, self.scenario.target(target))

    @cached_property
    def _over_prior(self) -> Expectation:
        return expectation(self.loop, None)
