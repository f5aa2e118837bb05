"""The real processes, with CURVE, the maths and the record, against other lock-step loops."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from benchmarks.loops import bare_zmq, on_helics, on_mosaik
from benchmarks.timing import medians, report
from launch import Deadlines, Plan, design, load_scenario, make_scenario
from launch.running.supervisor import run_processes
from protocol.progress import Progress, no_progress

STEPS = 10_000


def step_seconds(plan: Plan, progress: Progress = no_progress) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        target = np.ones(plan.states)
        results = run_processes(
            plan, Path(folder), target=target, seed=0, deadlines=Deadlines(), progress=progress
        )
    return dict(results["plant"]["step_seconds"])


def side_by_side() -> None:
    plan, timings = design(load_scenario("under", horizon=STEPS)).plan, []

    def ours() -> float:
        timings.append(step_seconds(plan))
        return 1 / timings[-1]["mean"]

    bare = partial(bare_zmq.steps_per_second, STEPS)
    others = (partial(tool.steps_per_second, 1500) for tool in (on_mosaik, on_helics))
    with_curve, in_the_clear, rate, mosaik, helics = medians(
        7, bare, partial(bare, curve=False), ours, *others
    )
    report("under, matrix: steps a second", rate)
    for name in ("median", "p99"):
        report(f"  {name} step: microseconds", 1e6 * float(np.median([timing[name] for timing in timings])))
    report(f"over bare pyzmq with CURVE ({with_curve:,.0f} a second)", rate / with_curve, least=0.7)
    report(f"over bare pyzmq without CURVE ({in_the_clear:,.0f} a second)", rate / in_the_clear)
    report(f"over mosaik ({mosaik:,.0f} a second)", rate / mosaik, least=5)
    report(f"over HELICS ({helics:,.0f} a second)", rate / helics, least=5)


def many_followers() -> None:
    base = load_scenario("under")
    for count in (1, 2, 4, 8, 16):
        followers = {
            f"{letter}{k + 2}": value
            for k in range(count)
            for letter, value in (("B", base.B[:, 2:]), ("G", 3))
        }
        scenario = make_scenario(A=base.A, B1=base.B1, G1=2, F=1, W=0.1, Sigma0=5, horizon=3000, **followers)
        plan = design(scenario, starts=1).plan
        means = [step_seconds(plan)["mean"] for _ in range(5)]
        report(f"{count} follower(s): steps a second", 1 / float(np.median(means)))


def long_run() -> None:
    """Resident memory from a tenth of the run to nine tenths."""
    plan = design(load_scenario("under", horizon=100_000), "heuristic").plan
    sizes: dict[str, list[int]] = {"plant": [], "leader": [], "follower": []}
    steps = []

    def watch(task: str, done: int, total: int) -> None:
        if 0.1 * total <= done <= 0.9 * total:
            steps.append(done)
            for child in psutil.Process().children():
                sizes.get(child.cmdline()[-1], []).append(child.memory_info().rss)

    step_seconds(plan, watch)
    record = (steps[-1] - steps[0]) * 8 * (plan.outputs + plan.B.shape[1] + 1)
    for name, own in sizes.items():
        beyond = own[-1] - own[0] - (record if name == "plant" else 0)
        report(f"100,000 steps: {name}'s growth beyond the record, MB", beyond / 1e6, most=1)


def main() -> None:
    side_by_side()
    many_followers()
    long_run()
