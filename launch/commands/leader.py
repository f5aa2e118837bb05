"""`launch leader`."""

import sys
from pathlib import Path
from typing import Any

import click

from launch.commands import options
from launch.commands.agents import connect_and_run
from launch.terminal import show, show_json
from leader import Leader
from protocol.errors import InputError, brief
from protocol.plan import Plan
from protocol.scenario import warn_if_unlikely


@click.command("leader")
@click.option(
    "--target",
    required=True,
    metavar="1,2,3|-",
    help="The target. With -, it is read from standard input, and so stays out of the process list.",
)
@options.host_option
@options.process_options
def command(plan_file: Path, target: str, as_json: bool, **connection: Any) -> None:
    """Run the leader alone. Restarted mid-run with the same target, it catches up."""
    plan = Plan.load(plan_file)
    text = sys.stdin.readline() if target == "-" else target
    numbers = options.parse_numbers(text)
    if numbers is None:
        raise InputError(
            f"the target is {brief(text.strip())}, but a plan holds no named targets; "
            f"give {plan.states} numbers separated by commas"
        )
    leader = Leader(plan, numbers)  # type: ignore[arg-type]
    warn_if_unlikely(leader.white_error)
    connect_and_run(leader, **connection)
    if as_json:
        show_json({"method": plan.method, "steps": plan.horizon, "target": leader.target})
    else:
        show(f"The leader finished {plan.horizon:,} steps.")
