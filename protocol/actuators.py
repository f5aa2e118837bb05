"""What happens to the agents' inputs on their way to the plant."""

import numpy as np

from protocol.linalg import Array
from protocol.plant_model import PlantModel


class Actuators:
    """Called once a step with the joint input as commanded, it returns the one that acts: clipped, and late.

    Inputs from before the start are zero. With `runs`, inputs have a column for each of so many runs.
    """

    def __init__(self, model: PlantModel, runs: int | None = None) -> None:
        m, batch = model.B.shape[1], () if runs is None else (runs,)
        self._least, self._most = np.array(model.input_range).reshape(2, m, *(1 for _ in batch))
        self._limited, self._late = model.has_limits, any(model.delays)
        self._line = np.zeros((m * (max(model.delays) + 1), *batch))  # the latest inputs, the newest first
        self._acting = m * np.repeat(model.delays, model.input_sizes) + np.arange(m)

    def __call__(self, inputs: Array) -> Array:
        if self._limited:
            inputs = np.minimum(np.maximum(inputs, self._least), self._most)
        if not self._late:
            return inputs
        line, m = self._line, len(inputs)
        line[m:] = line[:-m]
        line[:m] = inputs
        return line[self._acting]
