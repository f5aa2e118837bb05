"""The plant's record of a run, in memory and in the run folder."""

from pathlib import Path

import numpy as np

from protocol.errors import RunError
from protocol.files import cannot_write
from protocol.linalg import Array
from protocol.plan import Plan
from protocol.state_log import (
    INPUTS_FILE,
    STATES_FILE,
    TRUE_STATES_FILE,
    format_rows,
    input_names,
    observation_names,
    state_names,
)


class Table:
    """Rows in memory, appended to their file in batches."""

    def __init__(self, names: list[str], length: int, path: Path | None) -> None:
        self.values: Array = np.empty((length, len(names)))
        self.count = 0
        self._names, self._path, self._written = names, path, 0

    @property
    def rows(self) -> Array:
        return self.values[: self.count]

    def add(self, row: Array) -> None:
        self.values[self.count] = row
        self.count += 1

    def flush(self) -> None:
        if self._path is None or self._written == self.count:
            return
        first, path = self._written, self._path
        text = format_rows(self.values[first : self.count], first, self._names)
        # Until this write is known to be whole, nothing more may follow it: the file stays a clean prefix.
        self._path = None
        try:
            with path.open("ab" if first else "xb") as stream:
                stream.write(text.encode())
        except OSError as error:
            raise RunError(f"the plant {cannot_write(path, error)}") from None
        self._path, self._written = path, self.count


class Record:
    def __init__(self, plan: Plan, folder: Path | None) -> None:
        n = plan.horizon
        self.observations = Table(observation_names(plan), n + 1, folder and folder / STATES_FILE)
        self.inputs = Table(input_names(plan), n, folder and folder / INPUTS_FILE)
        hidden = n + 1 if plan.has_sensor else 0
        self.true_states = Table(state_names(plan), hidden, folder and folder / TRUE_STATES_FILE)
        self.times: Array = np.empty(n + 1)  # of each broadcast, on the monotonic clock

    def flush(self) -> None:
        for table in (self.observations, self.inputs, self.true_states):
            table.flush()

    def step_seconds(self) -> dict[str, float]:
        gaps = np.diff(self.times[: self.observations.count])
        median, p99 = np.percentile(gaps, [50, 99])
        return {"mean": float(gaps.mean()), "median": float(median), "p99": float(p99)}
