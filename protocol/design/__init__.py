"""Offline work: from a scenario to a plan."""

import contextlib
import importlib
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from protocol.design.costs.moments import overflow
from protocol.design.model.problem import Problem
from protocol.design.model.signalling import propagate, unroll
from protocol.design.model.stack import Stack
from protocol.design.options import BASELINES, METHODS, Options, Outcome, default_method, find_method
from protocol.design.result import Design, EncoderDesign, FilterDesign
from protocol.errors import InputError
from protocol.progress import Progress, no_progress
from protocol.scenario import Scenario

__all__ = ["METHODS", "Design", "design", "design_from_encoders"]


def design(
    scenario: Scenario,
    method: str | None = None,
    *,
    theta: float | None = None,
    epsilon: float | None = None,
    order: Sequence[int] | str | None = None,
    starts: int | None = None,
    sac_steps: int | None = None,
    progress: Progress = no_progress,
) -> Design:
    """Choose the signalling by one of METHODS. The same arguments give the same plan on every run."""
    method = default_method(scenario) if method is None else method
    chosen = find_method(method)
    options = Options(theta, epsilon, order, starts, sac_steps, progress)
    options.check_used_by([method])
    if obstacle := chosen.obstacle(scenario):
        usable = ", ".join(name for name, other in METHODS.items() if not other.obstacle(scenario))
        raise InputError(f"'{method}' is not defined for {obstacle}; use one of {usable}")
    encoders = chosen.makes_encoders(scenario)
    module = f"protocol.design.methods.{chosen.encoders if encoders else chosen.filters}"
    solve = getattr(importlib.import_module(module), method.replace("-", "_"))
    with _numerics(method):
        if not encoders:
            team = solve(Stack.of(scenario), options)
            return FilterDesign(scenario, method, team, partial(design, scenario, "explicit"))
        problem = Problem(scenario)
        if problem.rank == 0 and method not in ("explicit", *BASELINES):  # a known target: nothing to say
            return EncoderDesign(problem, method, Outcome(propagate(problem, problem.silence())))
        return EncoderDesign(problem, method, solve(problem, options))


def design_from_encoders(scenario: Scenario, encoders: ArrayLike) -> Design:
    """The design whose leader sends s_t = encoders[t] (x* - x̂_t), for trying a scheme of one's own."""
    if scenario.extensions:
        raise InputError(f"encoders of one's own are not defined for {scenario.extensions[0]}; use design()")
    M = np.asarray(encoders, dtype=float)
    shape = (scenario.steps, scenario.input_sizes[0], scenario.states)
    if M.shape != shape or not np.isfinite(M).all():
        raise InputError(f"the encoders have shape {M.shape}; give finite numbers in the shape {shape}")
    with _numerics("custom"):
        problem = Problem(scenario)
        return EncoderDesign(problem, "custom", Outcome(unroll(problem, lambda t, root, bias: M[t] @ root)))


@contextlib.contextmanager
def _numerics(method: str) -> Iterator[None]:
    """One thread gives one rounding on any number of cores. Overflow is checked for, not warned of."""
    with threadpool_limits(1), np.errstate(all="ignore"):
        try:
            yield
        except np.linalg.LinAlgError:
            raise overflow(method) from None
