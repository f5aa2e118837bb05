"""`launch plant`."""

from pathlib import Path

import click

from launch.commands import options
from launch.running.folder import check_run_folder, run_folder, write_summary
from launch.terminal import progress_bar, say, show, show_json
from plant import PlantServer
from plant.dynamics import fresh_seed, make_dynamics
from protocol.keys import Keys
from protocol.link import LOOPBACK, Deadlines
from protocol.plan import Plan


@click.command("plant")
@click.option(
    "--bind", default=LOOPBACK, show_default=True, metavar="ADDRESS", help="Beyond loopback, needs --key."
)
@click.option("--insecure", is_flag=True, help="Bind beyond loopback without keys, open to anyone there.")
@options.seed_option("Seed of the noise. Keep it from the followers.  [default: a fresh one]")
@options.plant_options
@options.process_options
def command(
    plan_file: Path,
    bind: str,
    port: int,
    key_file: Path | None,
    insecure: bool,
    seed: int | None,
    out: Path | None,
    period: float | None,
    dynamics: str | None,
    start_timeout: float,
    step_timeout: float,
    as_json: bool,
) -> None:
    """Run the plant alone.

    It broadcasts each state, and waits for every agent's input. --port 0 finds free ports, and prints
    the first.
    """
    plan = Plan.load(plan_file)
    seed = fresh_seed() if seed is None else seed
    check_run_folder(out)
    summary = {"method": plan.method, "horizon": plan.horizon, "seed": seed, "period": period}
    with (
        run_folder(out, plan_file.stem, plan, summary) as folder,  # type: ignore[arg-type]
        PlantServer(
            plan,  # type: ignore[arg-type]
            make_dynamics(dynamics, plan, seed),  # type: ignore[arg-type]
            bind=bind,
            port=port,
            keys=Keys.load(key_file) if key_file else None,
            insecure=insecure,
            deadlines=Deadlines(start_timeout, step_timeout),
            period=period,
            folder=folder,
        ) as server,
    ):
        say("plant", f"listening on {bind}, port {server.port}, for: {', '.join(plan.agents)}")
        with progress_bar() as progress:
            server.run(progress)
        states = (server.record.true_states if plan.has_sensor else server.record.observations).rows()
        summary |= {"final_state": states[-1].tolist() if len(states) else None, "overruns": server.overruns}
        summary = write_summary(folder, summary)
    if as_json:
        show_json(summary)
    else:
        overruns = f", {server.overruns} overruns of the period" if period else ""
        show(f"The plant ran {plan.horizon:,} steps with seed {seed}{overruns}. Saved in {folder}.")
