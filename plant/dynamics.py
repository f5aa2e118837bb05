"""What stands behind the plant's sockets: the plan's own linear model, or a user's system."""

import importlib
import runpy
import secrets
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from protocol.errors import InputError, brief, reason
from protocol.linalg import Array
from protocol.plan import Plan
from protocol.scenario import as_vector

_DRAWN_AHEAD = 256


class Dynamics(Protocol):
    """The plant calls observe, apply, observe, ..., observe. With a period, it waits before each observe.

    With a sensor, an attribute `state` lets the operator's record hold the true state. It is never sent.
    """

    def observe(self) -> ArrayLike:
        """The state now, or the sensor's reading if the plan has one."""

    def apply(self, inputs: Array) -> None:
        """Act with all agents' inputs, the leader's first, until the next observation. They are read-only."""


class LinearPlant:
    """x_{t+1} = A x_t + B u_t + w_t. The same seed gives the same noise under every method."""

    def __init__(self, plan: Plan, seed: int | None = None) -> None:
        self._plan, self._has_sensor = plan, plan.has_sensor
        self._random = np.random.default_rng(seed)
        self._noise = self._sensor_noise = np.empty(0)
        self._next = _DRAWN_AHEAD
        self.state: Array = plan.x0 + self._draw(plan.x0_root, 1)[0]
        self._misreading = self._draw(plan.sensor_root, 1)[0]

    def observe(self) -> Array:
        return self._plan.C.dot(self.state) + self._misreading if self._has_sensor else self.state

    def apply(self, inputs: Array) -> None:
        plan = self._plan
        if self._next == _DRAWN_AHEAD:
            self._noise = self._draw(plan.noise_root, _DRAWN_AHEAD)
            self._sensor_noise = self._draw(plan.sensor_root, _DRAWN_AHEAD)
            self._next = 0
        self.state = plan.A.dot(self.state) + plan.B.dot(inputs) + self._noise[self._next]
        if self._has_sensor:
            self._misreading = self._sensor_noise[self._next]
        self._next += 1

    def step(self, *inputs: ArrayLike) -> Array:
        """For a loop of one's own: apply each agent's input, the leader's first, and observe."""
        joint = np.concatenate([np.ravel(part) for part in inputs])
        self.apply(as_vector(joint, self._plan.B.shape[1], "the agents' joint input"))
        return self.observe().copy()

    def _draw(self, root: Array, count: int) -> Array:
        return self._random.standard_normal((count, root.shape[1])) @ root.T


def fresh_seed() -> int:
    """Too large to search for, and small enough for any JSON reader."""
    return secrets.randbits(53)


def make_dynamics(spec: str | None, plan: Plan, seed: int) -> Dynamics:
    """`spec` is FILE.py:NAME or MODULE:NAME, where NAME(plan, seed) makes the dynamics."""
    if spec is None:
        return LinearPlant(plan, seed)
    source, _, name = spec.rpartition(":")
    if not source or not name.isidentifier():
        raise InputError(f"--dynamics is {brief(spec)}; write FILE.py:NAME or MODULE:NAME")
    try:
        names = runpy.run_path(source) if source.endswith(".py") else vars(importlib.import_module(source))
        if name not in names:
            raise LookupError(f"it defines no {name}")
        dynamics: Dynamics = names[name](plan, seed)
    except Exception as error:
        raise InputError(
            f"cannot make the dynamics {spec}: {reason(error)}; check that {name}(plan, seed) works"
        ) from None
    if not all(callable(getattr(dynamics, method, None)) for method in ("observe", "apply")):
        raise InputError(f"the dynamics {spec} lack a method; give them observe() and apply(inputs)")
    return dynamics
