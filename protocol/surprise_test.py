"""The fit test of a format-2 plan."""

import numpy as np

from protocol.filters import Monitor, table_row
from protocol.fit import Fit, FitTest


class SurpriseTest:
    def __init__(self, monitor: Monitor, period: int) -> None:
        self._monitor, self._period, self._steps = monitor, period, 0
        rows, p = monitor.surprise.shape[:2]
        self._test = FitTest(np.broadcast_to(np.eye(p), (rows, p, p)), monitor.degrees)
        self.worst = Fit()

    def add(self, known: memoryview) -> bool:
        table, self._steps = self._monitor.surprise, self._steps + 1
        if self._steps <= len(table):
            self._test.add(table[table_row(self._steps - 1, len(table), self._period)].dot(known).data)
        return False

    def result(self) -> Fit:
        return self._test.result()
