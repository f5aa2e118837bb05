"""The `carry` scenario's load, with air drag that the plan knows nothing of.

    launch all --scenario carry --target door --seed 2 --dynamics docs/examples/drag.py:mild
    launch all --scenario carry --target door --seed 2 --dynamics docs/examples/drag.py:heavy

Under the first the follower still finds the target. Under the second it warns that the model is wrong.
"""

import numpy as np
from numpy.typing import NDArray

from protocol.plan import Plan


class DraggedLoad:
    def __init__(self, plan: Plan, seed: int, drag: float) -> None:
        self.plan, self.drag = plan, drag
        self.random = np.random.default_rng(seed)
        self.state = plan.x0.copy()

    def observe(self) -> NDArray[np.float64]:
        return self.state

    def apply(self, inputs: NDArray[np.float64]) -> None:
        plan = self.plan
        noise = plan.noise_root @ self.random.standard_normal(plan.noise_root.shape[1])
        self.state = plan.A @ self.state + plan.B @ inputs + noise
        velocity = self.state[2:]
        velocity /= 1 + self.drag * np.linalg.norm(velocity)  # drag grows with the square of the speed


def mild(plan: Plan, seed: int) -> DraggedLoad:
    return DraggedLoad(plan, seed, drag=0.005)


def heavy(plan: Plan, seed: int) -> DraggedLoad:
    return DraggedLoad(plan, seed, drag=5.0)
