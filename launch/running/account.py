"""What a finished run did and cost, from its record."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from follower import replay
from plant import LinearPlant
from protocol.design import design
from protocol.errors import RunError
from protocol.estimator import Estimator
from protocol.linalg import Array
from protocol.plan import Plan
from protocol.scenario import Scenario
from protocol.state_log import INPUTS_FILE, STATES_FILE, TRUE_STATES_FILE


@dataclass(frozen=True)
class Run:
    """A finished run, as the operator knows it."""

    plan: Plan
    target: Array
    states: Array | None  # None where a user's dynamics behind a sensor keep no `state`
    inputs: Array
    estimates: Array
    linked_states: Array | None  # with explicit communication, on the same noise


def realised_cost(plan: Plan, target: Array, states: Array, inputs: Array) -> float:
    with np.errstate(all="ignore"):
        offsets = states - target
        steps = np.sum(offsets[:-1] @ plan.F * offsets[:-1]) + np.sum(inputs @ plan.G * inputs)
        cost = float(steps + offsets[-1] @ plan.Fn @ offsets[-1])
    if not np.isfinite(cost):
        raise RunError(
            "the run's cost overflows: the plant diverged; check its model, or choose another method"
        )
    return cost


def linked_run(scenario: Scenario, target: Array, seed: int) -> tuple[Array, float]:
    """The states and the cost, on the same noise, of a team in which everyone knows the target."""
    plan = design(scenario, "explicit").plan
    plant, team = LinearPlant(plan, seed), Estimator(plan, known_target=target)  # type: ignore[arg-type]
    states, inputs = np.empty((plan.horizon + 1, plan.states)), np.empty((plan.horizon, plan.B.shape[1]))  # type: ignore[operator, type-var, union-attr]
    for t in range(plan.horizon + 1):  # type: ignore[operator]
        states[t] = plant.state
        team.observation[:] = plant.observe()
        if team.update():
            inputs[t] = team.common_input
            plant.apply(inputs[t])
    return states, realised_cost(plan, target, states, inputs)  # type: ignore[arg-type]


def read_run(plan: Plan, target: Array, folder: Path, linked_states: Array | None) -> Run:
    def read(name: str) -> Array:
        return np.loadtxt(folder / name, delimiter=",", skiprows=1, ndmin=2)[:, 1:]

    observations = read(STATES_FILE)
    states: Array | None = observations
    if plan.has_sensor:
        states = read(TRUE_STATES_FILE) if (folder / TRUE_STATES_FILE).exists() else None
    return Run(plan, target, states, read(INPUTS_FILE), replay(plan, observations).estimates, linked_states)
