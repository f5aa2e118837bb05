"""Rounds of L-BFGS on a crew's mean cost over some plants, each in freshly whitened coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from protocol.design.methods.filters.crew import Crew, with_tables
from protocol.design.methods.filters.loop import Loop, Pass
from protocol.design.model.stack import Stack
from protocol.design.search.preconditioned import Lbfgs
from protocol.linalg import Array, definite_inverse

FLOOR = 1e-2
DEAD = 1e-6
IDLE = 0.3
RENEW = 10


@dataclass(frozen=True)
class Goal:
    """What a search lowers: the mean cost over these plants, less `least`."""

    stacks: Sequence[Stack]
    least: float = 0.0  # a cost that no crew can beat
    caution: Array | None = None  # as in `Loop`
    leak: float = 1.0


class Descent:
    """One crew on its way down. `value` is infinite for a crew whose cost is."""

    def __init__(self, goal: Goal, crew: Crew) -> None:
        self.goal, self.crew, self.gain, self.evals = goal, crew, np.inf, 0
        self.loops = [Loop(stack, crew, goal.caution, goal.leak) for stack in goal.stacks]
        self._with_means = any(loop.has_offsets for loop in self.loops)
        self._edges = np.cumsum([member.table.size for member in crew])[:-1]
        self._search = Lbfgs(self._evaluate, np.concatenate([member.table.ravel() for member in crew]))

    @property
    def value(self) -> float:
        return float(np.exp(self._search.value))

    def _tables(self, point: Array) -> list[Array]:
        parts = np.split(point, self._edges)
        return [part.reshape(member.table.shape) for part, member in zip(parts, self.crew, strict=True)]

    def _evaluate(self, point: Array) -> tuple[float, Array]:
        tables, self._passes = self._tables(point), []
        self.evals += 1
        for loop in self.loops:
            try:
                found = loop(tables, self._with_means)
            except np.linalg.LinAlgError:
                found = None
            if found is None:
                return np.inf, point
            self._passes.append(found)
        value = sum(found.cost for found in self._passes) / len(self.loops) - self.goal.least * (1 - 1e-7)
        gradients = [sum(parts[1:], parts[0]) for parts in zip(*(found.gradients for found in self._passes))]
        gradient = np.concatenate(
            [(part if len(table) > 1 else part.sum(0)).ravel() for part, table in zip(gradients, tables)]
        )
        return (np.log(value), gradient / (value * len(self.loops))) if value > 0 else (np.inf, point)

    def round(self, iterations: int) -> None:
        """`gain` is then the share of the value that it saved."""
        before, self.gain = self.value, 0.0
        if not before < np.inf:
            return

        def precondition(gradient: Array) -> Array:
            parts = zip(frames, self._tables(gradient), strict=True)
            return np.concatenate([(left @ part @ right).ravel() for (left, right), part in parts])

        for iteration in range(iterations):
            if iteration % RENEW == 0:
                frames = [self._frame(self._passes, index) for index in range(len(self.crew))]
            if not self._search.step(precondition):
                self._evaluate(self._search.point)
                break
        self.crew = with_tables(self.crew, self._tables(self._search.point))
        self.gain = 1 - self.value / before

    def _frame(self, passes: list[Pass], index: int) -> tuple[Array, Array]:
        """L and R: in the step S of Θ + L'SR, the Hessian of the value's logarithm is about 2I."""
        member, wiring = self.crew[index], self.loops[0].wirings[index]
        parts = [loop.curvature(found, index) for loop, found in zip(self.loops, passes, strict=True)]
        stiffness, spread, mean = (np.array(part) for part in zip(*parts, strict=True))
        over = (0,) if len(member.table) > 1 else (0, 1)
        centre = mean.mean(over, keepdims=True)
        spread = spread + (mean - centre)[..., None] * (mean - centre)[..., None, :]
        stiffness, spread = stiffness.mean(over, keepdims=True)[0], spread.mean(over, keepdims=True)[0]
        stiffness *= self.loops[0].steps / len(member.table) / self.value
        variances, weights = np.einsum("tii->ti", spread), np.einsum("tii->ti", stiffness)
        variances += DEAD * variances.max(axis=0)
        p, k = len(wiring.sensor), len(member.start)
        kept = np.roll(variances[:, p : p + k], -1, axis=0)
        weights[:, wiring.width :] += IDLE / len(kept) / np.where(kept > 0, kept, np.inf)
        right = np.zeros((len(spread), spread.shape[1] + 1, spread.shape[1] + 1))
        right[:, :-1, :-1] = _inverse(spread)
        shift = -right[:, :-1, :-1] @ centre[0][..., None]
        right[:, :-1, -1:], right[:, -1:, :-1], right[:, -1:, -1:] = shift, shift.mT, 1 - centre[0][:, None] @ shift
        return _inverse(stiffness) / 2, right


def _inverse(matrices: Array) -> Array:
    """A coordinate that has no size has no units either, so it is left alone."""
    diagonal = np.einsum("tii->ti", matrices)
    scale = np.where(diagonal > 0, diagonal, np.inf) ** -0.5
    scale = scale[..., None] * scale[:, None]
    return definite_inverse(matrices * scale + FLOOR * np.eye(diagonal.shape[1])) * scale
