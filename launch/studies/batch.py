"""Many episodes of the paper's problem at once: each step of a batch is one matrix product."""

from collections.abc import Callable, Iterator

import numpy as np

from protocol.design.costs.closed_loop import ClosedLoop, Stretch
from protocol.design.costs.team_loop import TeamLoop
from protocol.design.result import Design, EncoderDesign
from protocol.linalg import Array, psd_root

# Fills an array of either precision, one column an episode, with standard normal numbers.
Draw = Callable[[Array], object]
# The steps' matrices are kept from one batch to the next if they hold at most so many numbers (160 MB).
_MOST_KEPT = 20_000_000
# Single precision is used if so many trial episodes keep their cost to this share. The mean of even 1e8 runs
# has a standard error ten times as large.
_TRIALS, _SINGLE_TOLERANCE = 16, 1e-5
# And if those costs are so far inside its range that no rare episode can leave it.
_SINGLE_RANGE = (1e-20, 1e20)


class Episodes:
    """For a scenario with no extensions, in either format of plan.

    The draws come in this order: the target (unless it is fixed), x_0 and the sensor's first noise
    together; then, each step, the plant's noise and the sensor's.
    """

    def __init__(self, design: Design, target: Array | None) -> None:
        scenario = design.scenario
        loop = design.loop if isinstance(design, EncoderDesign) else _FilterLoop(TeamLoop.of(design.filters))
        self._loop: ClosedLoop | _FilterLoop = loop
        self._d, self._input_rows = scenario.states, psd_root(scenario.G).shape[1]
        # In the coordinates y = turn (x - x*), the state's cost is a weighted sum of the squares of y. So y
        # serves as both state and cost, which takes a quarter off the product.
        scale = np.sqrt(np.where(np.diag(scenario.F) > 0, np.diag(scenario.F), 1.0))
        weights, axes = np.linalg.eigh(scenario.F / scale / scale[:, None])
        self._turn, self._turn_back = axes.T * scale, axes / scale[:, None]
        self._weights = np.concatenate([np.ones(self._input_rows), np.maximum(weights, 0)])
        self._final_root = psd_root(scenario.Fn).T @ self._turn_back

        mean, spread = loop.start(target)
        varying = (np.arange(loop.size) < loop.moving) | spread.any(axis=1)
        self._columns = np.append(np.flatnonzero(varying), loop.size + np.arange(loop.noises))
        # What is the same in all episodes and steps folds into one row of ones, if it acts at all.
        self._constants = np.append(np.where(varying, 0.0, mean), np.zeros(loop.noises))
        self._start = np.column_stack([mean, spread])[varying]
        self._start[: self._d] = self._turn @ self._start[: self._d]
        numbers = scenario.steps * (self._input_rows + loop.moving) * (len(self._columns) + 1)
        self._steps = list(self._fuse()) if numbers <= _MOST_KEPT else None

    @np.errstate(all="ignore")
    def halve_precision(self) -> None:
        """Go on in single precision, which halves the time of a product, if that changes no cost."""
        if self._steps is None:
            return

        def trial() -> Array:
            random = np.random.default_rng(0)
            return self.run(_TRIALS, lambda out: np.copyto(out, random.standard_normal(out.shape)))

        exact, steps = trial(), self._steps
        self._steps = [step.astype(np.float32) for step in steps]
        in_range = _SINGLE_RANGE[0] < exact.min() and exact.max() < _SINGLE_RANGE[1]
        if not (in_range and np.allclose(trial(), exact, rtol=_SINGLE_TOLERANCE, atol=0)):
            self._steps = steps

    def run(self, count: int, draw: Draw, distances: Array | None = None) -> Array:
        """(count,): each episode's cost. Adds each step's summed distance to `distances`."""
        m, d, size, moving = self._input_rows, self._d, len(self._start), self._loop.moving
        # Rows: the roots of the last inputs' cost, the loop's state, the noise, and ones. A step reads one of
        # the two, and fills the other.
        precision = self._steps[0].dtype if self._steps else np.dtype(float)
        both = np.empty((2, m + len(self._columns) + 1, count), precision)
        white = np.ones((self._start.shape[1], count), precision)
        draw(white[1:])
        both[0, :m], both[:, -1] = 0.0, 1.0
        np.matmul(self._start.astype(precision), white, both[0, m : m + size])
        both[1, m + moving : m + size] = both[0, m + moving : m + size]
        squares, total = np.zeros((2, m + d, count), precision)
        now, then = ((rows[: m + d], rows[m + size : -1], rows[m:], rows[: m + moving]) for rows in both)
        for t, step in enumerate(self._steps or self._fuse()):
            costed, noise, read, _ = now
            if distances is not None:
                distances[t] += np.linalg.norm(self._turn_back @ costed[m:], axis=0).sum()
            total += np.square(costed, out=squares)
            draw(noise)
            np.matmul(step, read[: step.shape[1]], then[-1])  # unlike dot, it does not clear its output first
            now, then = then, now
        inputs, last = np.split(now[0], [m])
        if distances is not None:
            distances[-1] += np.linalg.norm(self._turn_back @ last, axis=0).sum()
        total[:m] += np.square(inputs)
        ending = np.square(self._final_root.astype(precision) @ last).sum(axis=0)
        return np.asarray(self._weights.astype(precision) @ total + ending, float)

    def _fuse(self) -> Iterator[Array]:
        """Each step's matrix, from [y; the rest of the state; noise; 1] to [the inputs' roots; the state]."""
        loop, m, d = self._loop, self._input_rows, self._d
        for stretch in loop.stretches():
            inputs = stretch.cost[:, stretch.cost.shape[1] - m :]
            both = np.concatenate([np.pad(inputs, ((0, 0), (0, 0), (0, loop.noises))), stretch.advance], 1)
            both[:, m : m + d] = self._turn @ both[:, m : m + d]
            both[..., :d] = both[..., :d] @ self._turn_back
            constant, kept = both @ self._constants[:, None], both.take(self._columns, axis=2)
            yield from np.concatenate([kept, constant], axis=2) if constant.any() else kept


class _FilterLoop:
    """A `TeamLoop` in the form of a `ClosedLoop`, so that both formats meet the same noise.

    v_t = [x_t - x*, the agents' memories, the sensor's noise, r, 1].
    """

    def __init__(self, loop: TeamLoop) -> None:
        stack, self._loop = loop.stack, loop
        d, known = stack.plant.states, stack.size
        self.size, self.moving = loop.width, loop.width - (known - d)
        self.noises = loop.noise_root.shape[1] + loop.width - loop.size
        goal = np.zeros((loop.width, loop.width))
        goal[:d, :known] = stack.goals[0]
        order = np.r_[:d, known : loop.width, d:known]
        # From the team's [w; n] to v, and back.
        self._into, self._back = (np.eye(loop.width) - goal)[order], (np.eye(loop.width) + goal)[:, order]

    def start(self, target: Array | None) -> tuple[Array, Array]:
        loop, (mean, root) = self._loop, self._loop.start(target)
        first, drawn = np.split(root, [loop.stack.plant.x0_root.shape[1]], axis=1)
        into, sensor = np.split(self._into, [loop.size], axis=1)
        return into @ mean, np.hstack([*([into @ drawn] if target is None else []), into @ first, sensor])

    def stretches(self) -> Iterator[Stretch]:
        loop = self._loop
        into, sensor = np.split(self._into[: self.moving], [loop.size], axis=1)
        noise = np.hstack([into @ loop.noise_root, sensor])
        for steps in loop.stretches():
            noises = np.broadcast_to(noise, (len(steps.advance), *noise.shape))
            advance = np.concatenate([into @ steps.advance @ self._back, noises], axis=2)
            inputs = loop.stack.input_root @ steps.inputs @ self._back
            yield Stretch(advance, cost=inputs, departure=inputs[:, :0])
