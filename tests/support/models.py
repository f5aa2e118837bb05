"""Scenarios and in-process runs for the tests."""

import functools
import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from hypothesis import strategies as st

from launch import Follower, Leader, LinearPlant, design, load_scenario, make_scenario

ROOT = Path(__file__).parents[2]
REFERENCE = json.loads((ROOT / "tests/data/reference.json").read_text())
SMALL = {
    "A": [[1.1, 0.3], [0, 0.9]],
    "B1": [1, 0],
    "B2": [0, 1],
    "F": 1,
    "G1": 1,
    "G2": 1,
    "W": 0.1,
    "Sigma0": 1,
}


@functools.cache
def designed(name, method="matrix", **changes):
    return design(load_scenario(name, **changes), method)


def small(**changes):
    return make_scenario(**SMALL | {"horizon": 12} | changes)


def random_fields(seed, states, leader, horizon, outputs=0, followers=1):
    random = np.random.default_rng(seed)

    def covariance(size):
        root = random.standard_normal((size, size))
        return root @ root.T / size + 0.3 * np.eye(size)

    fields = {name: covariance(states) for name in ("F", "Fn", "W", "Sigma0", "X0")}
    fields["A"] = random.standard_normal((states, states)) / np.sqrt(states)
    for agent, size in enumerate([leader] + [2] * followers, 1):
        fields[f"B{agent}"], fields[f"G{agent}"] = random.standard_normal((states, size)), covariance(size)
    fields["target_mean"], fields["x0"] = random.standard_normal((2, states))
    if outputs:
        fields["C"], fields["V"] = random.standard_normal((outputs, states)), covariance(outputs) / 4
    return fields | {"horizon": horizon}


def random_scenario(*arguments, **options):
    return make_scenario(**random_fields(*arguments, **options))


seeds = st.integers(0, 2**32 - 1)


def scenarios(outputs=(0,), horizon=6):
    return st.builds(
        random_scenario,
        seeds,
        st.integers(1, 4),
        st.integers(1, 4),
        st.integers(1, horizon),
        st.sampled_from(outputs),
    )


def run_in_process(plan, target, seed=0, plant=None):
    plant = plant or LinearPlant(plan, seed)
    agents = [Leader(plan, target), *(Follower(plan, index) for index in range(1, len(plan.agents)))]
    observations, states, inputs, estimates = [], [], [], []
    for t in range(plan.horizon + 1):
        observations.append(np.array(plant.observe()))
        states.append(plant.state)
        joint = np.concatenate([agent.step(observations[-1]) for agent in agents])
        estimates.append(agents[1].estimate)
        if t < plan.horizon:
            inputs.append(joint)
            plant.apply(joint)
    arrays = {"observations": observations, "states": states, "inputs": inputs, "estimates": estimates}
    return SimpleNamespace(agents=agents, **{name: np.array(rows) for name, rows in arrays.items()})


def covariances(made):
    return made.plan.root @ made.plan.root.mT


def matrix_power(matrix, power):
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values**power) @ vectors.T


def read_table(path):
    return np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2)[:, 1:]
