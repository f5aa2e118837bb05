"""Offline work: from a scenario to a plan."""

import contextlib
import importlib
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from protocol.design.costs.moments import overflow
from protocol.design.model.problem import Problem
from protocol.design.model.signalling import propagate, unroll
from protocol.design.options import METHODS, Options, Outcome, find_method
from protocol.design.result import Design
from protocol.errors import InputError
from protocol.progress import Progress, no_progress
from protocol.scenario import Scenario

__all__ = ["METHODS", "Design", "design", "design_from_encoders"]


def design(
    scenario: Scenario,
    method: str = "matrix",
    *,
    theta: float | None = None,
    epsilon: float | None = None,
    order: Sequence[int] | str | None = None,
    starts: int | None = None,
    sac_steps: int | None = None,
    progress: Progress = no_progress,
) -> Design:
    """Choose the signalling by one of METHODS. The same arguments give the same plan on every run."""
    chosen = find_method(method)
    options = Options(theta, epsilon, order, starts, sac_steps, progress)
    options.check_used_by([method])
    if scenario.has_sensor and not chosen.with_sensor:
        usable = ", ".join(name for name, other in METHODS.items() if other.with_sensor)
        raise InputError(
            f"'{method}' is not defined for a noisy or partial sensor (C, V); use one of {usable}"
        )
    module = importlib.import_module(f"protocol.design.methods.{chosen.module}")
    with _numerics(method):
        problem = Problem(scenario)
        if problem.rank == 0 and chosen.module != "baselines":  # the target is known: nothing to say
            return Design(problem, method, Outcome(propagate(problem, problem.silence())))
        return Design(problem, method, getattr(module, method.replace("-", "_"))(problem, options))


def design_from_encoders(scenario: Scenario, encoders: ArrayLike) -> Design:
    """The design whose leader sends s_t = encoders[t] (x* - x̂_t), for trying a scheme of one's own."""
    M = np.asarray(encoders, dtype=float)
    shape = (scenario.horizon, scenario.input_sizes[0], scenario.states)
    if M.shape != shape or not np.isfinite(M).all():
        raise InputError(f"the encoders have shape {M.shape}; give finite numbers in the shape {shape}")
    with _numerics("custom"):
        problem = Problem(scenario)
        return Design(problem, "custom", Outcome(unroll(problem, lambda t, root, bias: M[t] @ root)))


@contextlib.contextmanager
def _numerics(method: str) -> Iterator[None]:
    """One thread gives one rounding on any number of cores. Overflow is checked for, not warned of."""
    with threadpool_limits(1), np.errstate(all="ignore"):
        try:
            yield
        except np.linalg.LinAlgError:
            raise overflow(method) from None
