"""`launch sweep`."""

from pathlib import Path
from typing import Any

import click

from launch.commands import options
from launch.scenarios.load import load_scenario
from launch.studies.grid import make_grid, parse_axes
from launch.studies.sweep import default_folder, run_sweep, tidy_rows
from launch.terminal import number, progress_bar, show, show_json, table
from protocol.errors import InputError

_MOST_ROWS_SHOWN = 30


@click.command("sweep")
@options.scenario_options
@click.option(
    "--vary",
    multiple=True,
    required=True,
    metavar="NAME=1,2,3",
    help="A scenario's name (W, V, G1, horizon, ...), theta or epsilon, and its values. Repeatable.",
)
@click.option(
    "--out", type=options.PATH, metavar="DIR", help="Rerun with the same to resume.  [default: in sweeps/]"
)
@click.option(
    "--jobs", type=click.IntRange(min=1), metavar="N", help="Local processes.  [default: one a core]"
)
@click.option("--scheduler", metavar="ADDRESS", help="Use this Dask cluster instead.")
@options.study_options
@options.json_option
def command(
    source: str,
    horizon: int | None,
    vary: tuple[str, ...],
    out: Path | None,
    jobs: int | None,
    scheduler: str | None,
    methods: str | None,
    target: str | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Compare the methods over a grid of settings.

    It writes a tidy CSV file and a plot. Finished cells are kept, so a rerun resumes.
    """
    from launch.reports.sweep import write_sweep

    if jobs and scheduler:
        raise InputError("--jobs counts local processes, which --scheduler does not use; give one of them")
    axes = parse_axes(vary)
    first = {name: values[0] for name, values in axes.items() if name not in settings}
    goal = options.parse_target(target, load_scenario(source, **{"horizon": horizon} | first))
    cells = make_grid(
        source, horizon, axes, settings | {"methods": options.parse_methods(methods), "target": goal}
    )
    folder = out or default_folder(cells)
    with progress_bar() as progress:
        results, reused = run_sweep(cells, folder, jobs, scheduler, progress)
    rows = tidy_rows(cells, results)
    write_sweep(folder, cells[0].scenario.name, list(axes), rows)
    if as_json:
        show_json({"folder": str(folder), "cells": len(cells), "reused": reused, "rows": rows})
        return
    names = list(dict.fromkeys(row["method"] for row in rows))
    regrets = [number(row["regret"]) if row["status"] == "ok" else row["status"] for row in rows]
    body = [
        [
            *(f"{value:g}" for value in cell.place.values()),
            *regrets[index * len(names) : (index + 1) * len(names)],
        ]
        for index, cell in enumerate(cells[:_MOST_ROWS_SHOWN])
    ]
    show(
        "Regret, the expected cost above that of explicit communication:",
        "",
        *table([[*axes, *names], *body], ()),
    )
    show(
        "",
        f"Saved {len(cells)} cells ({reused} from an earlier run) in {folder}: see sweep.csv and sweep.png.",
    )
