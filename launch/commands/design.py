"""`launch design`."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from launch.commands import options
from launch.running.folder import check_plan_destination
from launch.scenarios.load import load_scenario
from launch.terminal import number, percent, progress_bar, show, show_json, table
from protocol.design import Design, design
from protocol.design.bound import Bound, lower_bound, require_bound
from protocol.design.options import default_method
from protocol.plan import require_no_link
from protocol.progress import labelled


@click.command("design")
@options.scenario_options
@options.method_option
@options.target_option("Costs for this target; the plan does not depend on it.  [default: over the prior]")
@click.option(
    "--bound", "with_bound", is_flag=True, help="Also say how much any scheme at all could still gain."
)
@click.option(
    "--bound-steps", type=click.IntRange(min=1), metavar="N", help="Steps in its sum.  [default: by size]"
)
@click.option("--out", type=options.PLAN_DESTINATION, metavar="FILE", help="Save the plan, as in plan.npz.")
@options.tuning_options
@options.json_option
def command(
    source: str,
    horizon: int | None,
    method: str | None,
    target: str | None,
    with_bound: bool,
    bound_steps: int | None,
    out: Path | None,
    as_json: bool,
    **tuning: Any,
) -> None:
    """Make a plan, and give its exact expected cost."""
    scenario = load_scenario(source, horizon=horizon)
    goal = options.parse_target(target, scenario)
    with_bound = with_bound or bound_steps is not None
    method = method or default_method(scenario, bool(tuning.get("robust")))
    if with_bound:
        require_bound(scenario.has_sensor)
    if out:
        require_no_link(method)
        check_plan_destination(out)
    bound = None
    with progress_bar() as progress:
        made = design(scenario, method, progress=labelled(progress, method), **tuning)
        expected = made.expectation(goal)
        cost, regret = expected.cost, expected.regret
        if out:
            made.plan.save(out)
        if with_bound:
            progress("bound", 0, 1)
            bound = lower_bound(made, bound_steps)
    if as_json:
        show_json(
            {
                "scenario": scenario.name,
                "method": method,
                "horizon": scenario.horizon,
                "target": goal,
                "expected_cost": cost,
                "regret": regret,
                "error_trace": made.error_trace,
                "converged": made.converged,
                "details": made.details,
                "bound": bound and {**asdict(bound), "note": bound.caveat()},
                "fingerprint": made.plan.fingerprint,
                "plan": out and str(out),
            }
        )
        return
    lines = _describe(made, cost, regret, "over the prior" if goal is None else "for this target")
    lines += _describe_bound(made, bound) if bound else []
    show(*lines, *(["", f"Saved the plan as {out}."] if out else []))


def _describe(made: Design, cost: float, regret: float, scope: str) -> list[str]:
    trace = made.error_trace
    rows = [
        [f"expected cost, {scope}", number(cost)],
        ["  with explicit communication", number(cost - regret)],
        ["  regret (the difference)", number(regret)],
        ["variance of the follower's error, first", number(trace[0])],
        ["  and last", number(trace[-1])],
    ]
    if len(made.details.get("order", ())) > 1:
        rows.append(["order of the blocks", ",".join(map(str, made.details["order"]))])
    status = "converged" if made.converged else "did not converge, so a better plan may exist"
    title = f"Scenario {made.scenario.name}, method {made.method}, {made.scenario.horizon:,} steps: {status}."
    return [title, "", *table(rows)]


def _describe_bound(made: Design, bound: Bound) -> list[str]:
    lines = [
        "",
        f"Bound: over the prior, no scheme without a link has a regret below {number(bound.regret)}.",
    ]
    if made.method != "explicit" and made.expected_cost > 0:
        gain = made.regret - bound.regret
        lines.append(
            f"So at most {number(gain, 3)} is left to gain, {percent(gain / made.expected_cost)} of the cost."
        )
    return lines + ([f"The bound is {bound.caveat()}."] if bound.caveat() else [])
