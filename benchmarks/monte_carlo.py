"""The batched simulator against drawing its random numbers, and against python-control."""

import time
from functools import partial

import control
import numpy as np

from benchmarks.timing import interleaved, median_ratio, peak_megabytes, report, seconds
from launch import Design, design, load_scenario, simulate

RUNS, CHUNK, SLOW_RUNS = 100_000, 2000, 100


def draw_only(made: Design) -> None:
    """The same numbers, into a reused buffer, which is the fastest way that numpy has."""
    random, plan = np.random.default_rng(0), made.plan
    first, noise = np.empty((2 * plan.states, CHUNK)), np.empty((plan.states, CHUNK))
    for _ in range(RUNS // CHUNK):
        random.standard_normal(out=first)
        for _ in range(plan.horizon):
            random.standard_normal(out=noise)


def python_control_costs(made: Design) -> list[float]:
    """The same closed loop, one episode at a time, with its per-step matrices already fused."""
    loop, random, n = made.loop, np.random.default_rng(0), made.plan.horizon
    (stretch,) = loop.stretches()

    def update(t: float, v: np.ndarray, noise: np.ndarray, _: object) -> np.ndarray:
        return np.concatenate(
            [stretch.advance[min(int(t), n - 1)] @ np.concatenate([v, noise]), v[loop.moving :]]
        )

    system = control.nlsys(update, None, inputs=loop.noises, states=loop.size, dt=1)
    mean, spread = loop.start(None)
    costs = []
    for _ in range(SLOW_RUNS):
        start, noise = (
            mean + spread @ random.standard_normal(spread.shape[1]),
            random.standard_normal((loop.noises, n + 1)),
        )
        path = control.input_output_response(system, np.arange(n + 1), noise, start).states.T
        costs.append(
            np.square(stretch.cost @ path[:-1, :, None]).sum() + np.square(loop.final_cost @ path[-1]).sum()
        )
    return costs


def main() -> None:
    made = design(load_scenario("under"))
    ours, drawing, theirs = interleaved(
        7,
        lambda: RUNS / seconds(partial(simulate, made, RUNS)),
        lambda: RUNS / seconds(partial(draw_only, made)),
        lambda: SLOW_RUNS / seconds(partial(python_control_costs, made)),
    )
    report("under, matrix: episodes a second", float(np.median(ours)))
    report("over the rate of only drawing its random numbers", median_ratio(ours, drawing), least=0.7)
    both = partial(simulate, made, RUNS), partial(draw_only, made)
    spent, least = interleaved(7, *(partial(seconds, work, time.process_time) for work in both))
    report("the same by processor time, as we draw on a second thread", median_ratio(least, spent))
    report("over python-control's input_output_response", median_ratio(ours, theirs), least=200)
    few, many = (peak_megabytes(partial(simulate, made, runs)) for runs in (10_000, 1_000_000))
    report("peak memory, 1,000,000 runs over 10,000", many / few, most=1.1)
