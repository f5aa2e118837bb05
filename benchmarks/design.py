"""How long `matrix` takes, and how that grows."""

from functools import partial

import numpy as np

from benchmarks.timing import medians, peak_megabytes, report, seconds
from launch import Scenario, design, load_scenario, make_scenario
from protocol.design.objective import Objective


def large_plant(states: int, horizon: int, inputs: int) -> Scenario:
    random = np.random.default_rng(0)
    A = random.standard_normal((states, states)) / np.sqrt(states)
    B1, B2 = random.standard_normal((2, states, inputs))
    return make_scenario(A=A, B1=B1, B2=B2, F=1, G1=1, G2=1, W=0.1, Sigma0=1, horizon=horizon)


def one_start(label: str, scenario: Scenario, most: float, reference_starts: int) -> None:
    found = []
    report(
        f"{label}, one start: seconds", seconds(lambda: found.append(design(scenario, starts=1))), most=most
    )
    best = min(found[0].regret, design(scenario, starts=reference_starts).regret)
    report(f"  its regret over the best of {reference_starts} starts", found[0].regret / best, most=1.01)


def iteration_seconds(horizon: int) -> float:
    made = design(load_scenario("under", horizon=horizon), "heuristic")
    evaluate = partial(Objective(made.problem, made.signalling), made.problem.silence())
    return medians(15, partial(seconds, evaluate))[0]


def main() -> None:
    for name in ("full", "under"):
        (taken,) = medians(5, partial(seconds, partial(design, load_scenario(name))))
        report(f"{name}, 12 starts: seconds", taken, most=1)
    one_start("full, horizon 10,000", load_scenario("full", horizon=10_000), 3, 8)
    one_start("under, horizon 10,000", load_scenario("under", horizon=10_000), 3, 8)
    one_start("100 states, 10 + 10 inputs, horizon 200", large_plant(100, 200, 10), 20, 3)
    one_start("100 states, 50 + 50 inputs, horizon 200", large_plant(100, 200, 50), 20, 3)
    # Linear growth gives 10, and quadratic 100.
    report(
        "time an iteration, horizon 20,000 over 2,000",
        iteration_seconds(20_000) / iteration_seconds(2000),
        most=13,
    )
    short, long = (
        peak_megabytes(partial(design, load_scenario("under", horizon=n), starts=1)) for n in (2000, 20_000)
    )
    report("peak memory, horizon 20,000 over 2,000", long / short, most=13)
