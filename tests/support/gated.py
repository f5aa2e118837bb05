"""Dynamics that hold the run at one step until the test lets it go on: --dynamics gated.py:Gated."""

import os
import sys

from plant import LinearPlant

GATE_STEP = int(os.environ.get("GATE_STEP", 20))


class Gated(LinearPlant):
    steps = 0

    def apply(self, inputs):
        if self.steps == GATE_STEP:
            print("at the gate", file=sys.stderr, flush=True)
            with open(os.environ["GATE"], "rb") as gate:
                gate.read(1)
        self.steps += 1
        super().apply(inputs)
