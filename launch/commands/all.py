"""`launch all`."""

from pathlib import Path
from typing import Any

import click

from launch.commands import options
from launch.running.whole_run import run_scenario
from launch.scenarios.load import load_scenario
from launch.terminal import number, percent, progress_bar, show, show_json, state_table, table
from protocol.link import Deadlines


@click.command("all")
@options.scenario_options
@options.method_option
@options.target_option("The leader's target.  [default: drawn from the prior]")
@options.seed_option("Seed of the noise and of a drawn target.  [default: a fresh one]")
@options.plant_options
@click.option(
    "--animate", is_flag=True, help="Also draw run.gif, in the plane of x1 and x2. Try it on carry."
)
@options.tuning_options
@options.deadline_options
@options.json_option
def command(
    source: str,
    horizon: int | None,
    method: str,
    target: str | None,
    seed: int | None,
    out: Path | None,
    period: float | None,
    dynamics: str | None,
    animate: bool,
    start_timeout: float,
    step_timeout: float,
    as_json: bool,
    **tuning: Any,
) -> None:
    """Design a plan, and run it as separate processes.

    The plant, the leader and each follower get a process of their own. The run ends with a summary, and a
    folder with its record and run.png.
    """
    scenario = load_scenario(source, horizon=horizon)
    with progress_bar() as progress:
        summary = run_scenario(
            scenario,
            method,
            tuning,
            target=options.parse_target(target, scenario),
            seed=seed,
            out=out,
            deadlines=Deadlines(start_timeout, step_timeout),
            period=period,
            dynamics=dynamics,
            animate=animate,
            progress=progress,
        )
    if as_json:
        show_json(summary)
    else:
        show(*_describe(summary, animate))


def _describe(summary: dict[str, Any], animate: bool) -> list[str]:
    followers = summary["followers"]
    columns = {
        "target": summary["target"],
        "follower's estimate": summary["estimate"],
        "give or take": summary["estimate_std"],
        "final state": summary["final_state"],
    }
    lines = [
        f"Scenario {summary['scenario']}, method {summary['method']}, {summary['horizon']:,} steps, "
        f"seed {summary['seed']}.",
        f"Plant, leader and {'follower' if followers == 1 else f'{followers} followers'} ran as "
        f"{followers + 2} processes. Only the leader was told the target.",
        "",
        *state_table({name: values for name, values in columns.items() if values is not None}),
        "",
    ]
    cost, explicit = summary["cost"], summary["explicit_cost"]
    rows = [["cost of this run", number(cost), ""]]
    if cost is not None and explicit:
        rows[0][2] = (
            f"({percent(abs(cost / explicit - 1))} {'more' if cost >= explicit else 'less, by luck'})"
        )
        rows.append(["with explicit communication, on the same noise", number(explicit), ""])
    lines += table(rows, text_columns=(0, 2))
    if summary["period"] is not None:
        lines += ["", f"Overruns of the {summary['period']:g} s period: {summary['overruns']}."]
    if not summary["converged"]:
        lines += ["", "The design did not converge, so a better plan may exist."]
    pictures = "run.png and run.gif" if animate else "run.png"
    return [*lines, "", f"Saved in {summary['folder']} (see {pictures})."]
