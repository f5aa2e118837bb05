"""`launch replay`."""

from dataclasses import asdict
from pathlib import Path

import click

from follower import replay
from launch.commands import options
from launch.terminal import show, show_json, state_table
from protocol.errors import InputError, warn
from protocol.log_reader import read_state_log
from protocol.plan import Plan
from protocol.state_log import PLAN_FILE, STATES_FILE


@click.command("replay")
@click.argument("log", type=options.PATH, metavar="RUN_DIR|STATES.csv")
@click.option(
    "--plan", "plan_file", type=options.PATH, metavar="FILE", help="[default: plan.npz beside the log]"
)
@click.option("--index", default=1, show_default=True, metavar="N", help="Which follower.")
@options.json_option
def command(log: Path, plan_file: Path | None, index: int, as_json: bool) -> None:
    """Run the follower against a recorded log.

    No network and no leader take part. A log that does not fit the plan gets a warning, and exit status 0.
    """
    if not log.exists():
        raise InputError(f"there is no {log}; give a run folder, or a state log with --plan")
    log = log / STATES_FILE if log.is_dir() else log
    if plan_file is None and not (log.parent / PLAN_FILE).exists():
        raise InputError(f"there is no {PLAN_FILE} beside {log}; name the plan with --plan")
    plan = Plan.load(plan_file or log.parent / PLAN_FILE)
    result = replay(plan, read_state_log(log, plan), index)  # type: ignore[arg-type]
    steps, fit = len(result.estimates) - 1, result.fit
    spread = plan.error_std(steps)
    if not fit.consistent:
        warn(fit.complaint())
    if as_json:
        show_json(
            {
                "method": plan.method,
                "steps": steps,
                "complete": steps == plan.horizon,
                "estimate": result.estimates[-1],
                "estimate_std": spread,
                "estimates": result.estimates,
                "inputs": result.inputs,
                "consistent": fit.consistent,
                "fit": asdict(fit),
            }
        )
        return
    show(
        f"Replayed {steps:,} of {plan.horizon:,} steps of a {plan.method} plan, from the log alone.",
        "",
        *state_table({"follower's estimate": result.estimates[-1].tolist(), "give or take": spread.tolist()}),
        "",
        f"The log fits the plan (chi-square test, p = {fit.p_value:.2g})."
        if fit.consistent
        else "The log does NOT fit the plan, so the estimate is not to be trusted.",
    )
