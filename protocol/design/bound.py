"""A lower bound on the regret of every scheme, nonlinear ones too. docs/theory/bound.md has the proof."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from protocol.design import design as make_design
from protocol.design.model.problem import Problem
from protocol.design.model.signalling import weighted_departure
from protocol.design.result import Design
from protocol.errors import InputError, RunError, import_extra
from protocol.linalg import Array
from protocol.progress import Progress, no_progress
from protocol.scenario import Scenario

# Where the bound is tight the programme is degenerate, and which settings finish is a matter of luck.
# Each attempt is (tolerance, Clarabel's settings), on a problem scaled to an optimum of at most 1.
_ATTEMPTS = (
    (1e-7, {"equilibrate_enable": False, "max_step_fraction": 0.9}),
    (1e-7, {"chordal_decomposition_enable": False, "max_step_fraction": 0.7}),
    (1e-6, {"equilibrate_enable": False, "max_step_fraction": 0.8}),
    (1e-5, {"max_step_fraction": 0.8}),
)
# So many tolerances come off the solver's value, so that its error cannot lift it over the true optimum.
_ALLOWANCE = 100


@dataclass(frozen=True)
class Bound:
    """No scheme has a regret, averaged over the prior, below `regret`."""

    regret: float
    steps: int  # how many stage regrets the sum covers; fewer than the horizon gives a weaker bound
    horizon: int

    def caveat(self) -> str:
        if self.steps == self.horizon:
            return ""
        return f"a shorter sum, over the first {self.steps} of {self.horizon} steps: valid, but weaker"


def bound_obstacle(scenario: Scenario) -> str | None:
    """In words, what the scenario has that the bound is not defined for."""
    obstacles = {
        "own sensors": scenario.reading_sizes,
        "a noisy or partial sensor (C, V)": scenario.has_sensor,
        "delay": any(scenario.delays),
        "input limits": scenario.model.has_limits,
        "a target that jumps": scenario.target_hold is not None and scenario.target_moves == "jumps",
    }
    return next((name for name, present in obstacles.items() if present), None)


def require_bound(scenario: Scenario | bool) -> Any:
    """cvxpy, if a bound can be had at all."""
    if isinstance(scenario, bool):
        obstacle = "a noisy or partial sensor (C, V)" if scenario else None
    else:
        obstacle = bound_obstacle(scenario)
    if obstacle:
        raise InputError(f"the bound is not defined for {obstacle}; leave the bound out")
    import_extra("clarabel", "bound", "the bound")
    return import_extra("cvxpy", "bound", "the bound")


def lower_bound(design: Design, steps: int | None = None, *, progress: Progress = no_progress) -> Bound:
    """The bound for `design`'s scenario. It is the same for every method."""
    cvxpy = require_bound(design.scenario)
    if steps is not None and steps < 1:
        raise InputError(f"the bound's steps are {steps}; give 1 or more")
    # The solver is only accurate in the coordinates of a design that is near the optimum.
    if design.method != "matrix" or design.details.get("epsilon"):
        design = make_design(design.scenario)
    problem = design.problem  # type: ignore[attr-defined]
    steps = min(steps or _affordable_steps(problem), problem.horizon)
    stages = np.square(weighted_departure(problem, design.signalling)).sum(axis=(1, 2))  # type: ignore[attr-defined]
    ignorance = np.square(problem.weighted_D @ problem.prior_root).sum()
    if stages.sum() <= 1e-20 * ignorance:  # zero, but for rounding
        return Bound(0.0, problem.horizon, problem.horizon)
    while steps > 1:
        progress("bound", 0, steps)
        value = _solve(cvxpy, design, stages[:steps]) if stages[:steps].any() else 0.0
        if value is not None:
            return Bound(value, steps, problem.horizon)
        steps //= 2
    # One step needs no solver: Σ_0 is given, and the greedy signal is the cheapest.
    first = float(np.square(_greedy_departure(problem, 0, problem.prior_root)).sum()) * (1 - 1e-9)
    if not first <= design.regret:
        raise RunError("the bound could not be computed to a safe accuracy; rescale the scenario's units")
    return Bound(first, 1, problem.horizon)


def _affordable_steps(problem: Problem) -> int:
    """A step's cost grows with the sixth power of its cones' order."""
    order = problem.rank + problem.leader_inputs / 2
    return int(np.clip(2e9 / order**6, 50 if problem.rank <= 12 and order <= 18 else 1, 200))


def _greedy(problem: Problem, t: int, root: Array) -> Array:
    return np.asarray(problem.greedy_share[t] @ problem.gains.D[t] @ root)


def _greedy_departure(problem: Problem, t: int, root: Array) -> Array:
    return np.asarray(problem.signal_weight[t] @ _greedy(problem, t, root) - problem.weighted_D[t] @ root)


def _solve(cvxpy: Any, design: Design, stages: Array) -> float | None:
    """The convex programme, in coordinates where the design's Σ_t and Y_t are I and its regret is 1."""
    problem, signalling = design.problem, design.signalling  # type: ignore[attr-defined]
    r, inputs, outputs, total = problem.rank, problem.leader_inputs, len(problem.channel), stages.sum()
    X = [cvxpy.Variable((inputs + r, inputs + r), PSD=True) for _ in stages]
    capacity = cvxpy.Variable(len(stages))  # Σ_{k<t} logdet Y_k, at most
    objective, constraints = 0, [X[0][inputs:, inputs:] == np.eye(r), capacity[0] == 0]
    for t, stage in enumerate(stages):
        root, Sigma = signalling.root[t], X[t][inputs:, inputs:]
        # The variable is the signal less its greedy part, which leaves no cancellation in the objective.
        unit = problem.signal_scale[t] * np.sqrt(max(stage, 1e-6 * total))
        weight = np.hstack([problem.signal_weight[t] @ unit, _greedy_departure(problem, t, root)])
        objective += cvxpy.sum(cvxpy.multiply(weight.T @ weight / total, X[t]))
        if t:
            constraints.append(cvxpy.log_det(Sigma) + capacity[t] >= 0)
        if t + 1 < len(stages):
            g = problem.channel @ signalling.encoder[t]
            white = np.linalg.inv(np.linalg.qr(np.vstack([g.T, np.eye(outputs)]), mode="r")).T
            h = white @ problem.channel @ np.hstack([unit, _greedy(problem, t, root)])
            Y, cross, V = white @ white.T + h @ X[t] @ h.T, h @ X[t][:, inputs:], signalling.shrink[t]
            learnt = Sigma - V @ X[t + 1][inputs:, inputs:] @ V.T
            constraints.append(cvxpy.bmat([[learnt, cross.T], [cross, Y]]) >> 0)
            constraints.append(capacity[t + 1] <= capacity[t] + cvxpy.log_det(Y))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        programme = cvxpy.Problem(cvxpy.Minimize(objective), constraints)
        for tolerance, settings in _ATTEMPTS:
            tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
            try:
                programme.solve(solver="CLARABEL", warm_start=False, max_threads=1, **tolerances, **settings)
            except cvxpy.SolverError:
                continue
            if programme.status != cvxpy.OPTIMAL:
                continue
            value = float(programme.value) - _ALLOWANCE * tolerance
            if value <= 1:  # above what the design achieves, the solve has failed whatever its status
                return max(value, 0.0) * float(total)
    return None
