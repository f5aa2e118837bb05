"""What a finished run did and cost, from its record."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from follower import replay
from plant import LinearPlant
from protocol.design import design
from protocol.errors import RunError
from protocol.estimator import Estimator
from protocol.linalg import Array
from protocol.plan import AnyPlan, Plan
from protocol.plant_model import PlantModel
from protocol.scenario import Scenario
from protocol.state_log import INPUTS_FILE, STATES_FILE, TRUE_STATES_FILE

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """A finished run, as the operator knows it. It has d states and m inputs, and k of its steps are kept.

    Attributes:
        plan: what the agents ran.
        steps: (k,) the steps kept, which are consecutive and end with the last. They start at 0, except in
            the picture of a long endless run.
        targets: (k, d) the target at each of them.
        states: (k, d) the plant's state. None where a user's dynamics behind a sensor keep no `state`.
        inputs: (k - 1, m) all agents' inputs, the leader's first. The last step has none.
        estimates: (k, d) the first follower's estimate of the target.
        estimate_std: (k, d) the standard deviation of that estimate's error, as the plan predicts it.
        linked_states: (k, d) the states of a team with a link, on the same noise and targets, or None.
        model: the plant that it ran on, which is the plan's own unless a variant was chosen.
        title: the heading of its picture.

    Example:
        >>> result = run(design(load_scenario("under")), target=[-1, 2, 2, -2], seed=0)  # doctest: +SKIP
    """

    plan: AnyPlan
    steps: np.ndarray
    targets: Array
    states: Array | None
    inputs: Array
    estimates: Array
    estimate_std: Array
    linked_states: Array | None
    model: PlantModel
    title: str = ""

    @property
    def target(self) -> Array:
        """(d,): the last target."""
        return np.asarray(self.targets[-1])

    def plot(self) -> "Figure":
        """The picture that `launch all` saves as run.png, as a matplotlib figure."""
        from launch.figures import run as picture

        return picture.run_figure(self, self.title)  # type: ignore[attr-defined]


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
    steps, estimates = np.arange(len(observations)), replay(plan, observations).estimates
    targets, spread = np.tile(target, (len(steps), 1)), plan.error_std(steps)
    return Run(plan, steps, targets, states, read(INPUTS_FILE), estimates, spread, linked_states, plan.model)
