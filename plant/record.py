"""The plant's record of a run, in memory and in the run folder."""

import mmap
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
    """Up to `length` rows of doubles in memory, appended to their file in batches."""

    def __init__(self, names: list[str], length: int, path: Path | None) -> None:
        self._names, self._path, self._written = names, path, 0
        self._row_bytes = 8 * len(names)
        # An anonymous map takes memory only as it fills, and never has to be copied to grow.
        self._data = mmap.mmap(-1, length * self._row_bytes)
        self.add = self._data.write

    def __len__(self) -> int:
        return self._data.tell() // self._row_bytes

    def rows(self, first: int = 0, stop: int | None = None) -> Array:
        data = self._data[first * self._row_bytes : (len(self) if stop is None else stop) * self._row_bytes]
        return np.frombuffer(data).reshape(-1, len(self._names))

    def flush(self) -> None:
        if self._path is None or self._written == len(self):
            return
        first, path = self._written, self._path
        text = format_rows(self.rows(first), first, self._names).encode()
        # After a write that fails or is interrupted, nothing more may follow: the file stays a clean prefix.
        self._path = None
        try:
            with path.open("ab" if first else "xb") as stream:
                stream.write(text)
        except OSError as error:
            raise RunError(f"the plant {cannot_write(path, error)}") from None
        self._path, self._written = path, len(self)


class Record:
    def __init__(self, plan: Plan, folder: Path | None) -> None:
        n = plan.horizon
        self.observations = Table(observation_names(plan), n + 1, folder and folder / STATES_FILE)
        self.inputs = Table(input_names(plan), n, folder and folder / INPUTS_FILE)
        self.true_states = Table(state_names(plan), n + 1, folder and folder / TRUE_STATES_FILE)
        self.times: Array = np.empty(n + 1)  # of each broadcast, on the monotonic clock

    def flush(self) -> None:
        for table in (self.observations, self.inputs, self.true_states):
            table.flush()

    def step_seconds(self) -> dict[str, float]:
        gaps = np.sort(np.diff(self.times[: len(self.observations)]))
        median, p99 = (float(gaps[int(share * len(gaps))]) for share in (0.5, 0.99))
        return {"mean": float(gaps.mean()), "median": median, "p99": p99}
