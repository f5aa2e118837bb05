"""The plant's record of a run, in memory and in the run folder."""

from array import array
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
    """Rows of doubles in memory, appended to their file in batches."""

    def __init__(self, names: list[str], path: Path | None) -> None:
        self.data = bytearray()
        self._names, self._path, self._written = names, path, 0
        self._row_bytes = 8 * len(names)

    def __len__(self) -> int:
        return len(self.data) // self._row_bytes

    def rows(self, first: int = 0, stop: int | None = None) -> Array:
        stop = len(self) if stop is None else stop
        return np.frombuffer(self.data[first * self._row_bytes : stop * self._row_bytes]).reshape(
            -1, len(self._names)
        )

    def flush(self) -> None:
        if self._path is None or self._written == len(self):
            return
        first, path = self._written, self._path
        text = format_rows(self.rows(first), first, self._names)
        # Until this write is known to be whole, nothing more may follow it: the file stays a clean prefix.
        self._path = None
        try:
            with path.open("ab" if first else "xb") as stream:
                stream.write(text.encode())
        except OSError as error:
            raise RunError(f"the plant {cannot_write(path, error)}") from None
        self._path, self._written = path, len(self)


class Record:
    def __init__(self, plan: Plan, folder: Path | None) -> None:
        self.observations = Table(observation_names(plan), folder and folder / STATES_FILE)
        self.inputs = Table(input_names(plan), folder and folder / INPUTS_FILE)
        self.true_states = Table(state_names(plan), folder and folder / TRUE_STATES_FILE)
        self.times = array("d")  # of each broadcast, on the monotonic clock

    def flush(self) -> None:
        for table in (self.observations, self.inputs, self.true_states):
            table.flush()

    def step_seconds(self) -> dict[str, float]:
        gaps = np.diff(self.times)
        median, p99 = np.percentile(gaps, [50, 99])
        return {"mean": float(gaps.mean()), "median": float(median), "p99": float(p99)}
