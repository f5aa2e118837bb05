"""`launch all`'s work: design, run the processes, and account for the run."""

from pathlib import Path
from typing import Any

import numpy as np

from launch.running.account import Run, linked_run, read_run, realised_cost
from launch.running.folder import check_run_folder, run_folder, write_summary
from launch.running.supervisor import run_processes
from plant.clock import Clock
from plant.dynamics import fresh_seed
from protocol.design import design
from protocol.errors import InputError
from protocol.linalg import Array
from protocol.link import Deadlines
from protocol.plan import follower_name, require_no_link
from protocol.progress import Progress, labelled
from protocol.scenario import Scenario
from protocol.state_log import PICTURE_FILE


def run_scenario(
    scenario: Scenario,
    method: str,
    tuning: dict[str, Any],
    *,
    target: Array | None,
    seed: int | None,
    out: Path | None,
    deadlines: Deadlines,
    period: float | None,
    dynamics: str | None,
    animate: bool,
    progress: Progress,
) -> dict[str, Any]:
    """Returns the summary that it saved."""
    require_no_link(method)
    check_run_folder(out)
    if period is not None:
        Clock(period)  # refuses a bad period now, not after the design
    if animate and scenario.states < 2:
        raise InputError("--animate draws x1 against x2, and this scenario has one state; drop --animate")
    seed = fresh_seed() if seed is None else seed
    made = design(scenario, method, progress=labelled(progress, method), **tuning)
    plan = made.plan
    if target is None:
        # A stream of its own, so that a given target and a drawn one meet the same noise.
        white = np.random.default_rng([seed, 1]).standard_normal(made.problem.rank)  # type: ignore[attr-defined]
        target = plan.target_mean + plan.root[0] @ white  # type: ignore[union-attr]
    summary: dict[str, Any] = {
        "scenario": scenario.name,
        "method": method,
        "horizon": plan.horizon,
        "followers": len(plan.agents) - 1,
        "seed": seed,
        "period": period,
        "target": target.tolist(),
        "expected_cost": made.expectation(target).cost,
        "converged": made.converged,
    }
    with run_folder(out, scenario.name, plan, summary) as folder:  # type: ignore[arg-type]
        results = run_processes(
            plan, folder, target=target, seed=seed, deadlines=deadlines, period=period, dynamics=dynamics,  # type: ignore[arg-type]
            progress=progress,
        )  # fmt: skip
        progress("summing up", 0, 1)
        # A user's dynamics may be a real machine, which cannot be run again on the same noise.
        linked_states, explicit = (None, None) if dynamics else linked_run(scenario, target, seed)
        run = read_run(plan, target, folder, linked_states)  # type: ignore[arg-type]
        summary |= results[follower_name(1)] | {
            "estimate_std": plan.error_std(plan.horizon).tolist(),  # type: ignore[arg-type]
            "final_state": None if run.states is None else run.states[-1].tolist(),
            "cost": None if run.states is None else realised_cost(plan, target, run.states, run.inputs),  # type: ignore[arg-type]
            "explicit_cost": explicit,
            "overruns": results["plant"]["overruns"],
        }
        summary = write_summary(folder, summary)
        _draw(run, folder, f"Scenario {scenario.name}, method {method}", animate, progress)
    return summary


def _draw(run: Run, folder: Path, title: str, animate: bool, progress: Progress) -> None:
    from launch.figures.run import draw_run

    draw_run(run, title, folder / PICTURE_FILE)
    if animate:
        from launch.figures.animation import draw_animation

        draw_animation(run, folder / "run.gif", progress)
