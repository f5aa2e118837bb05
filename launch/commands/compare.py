"""`launch compare`."""

from pathlib import Path
from typing import Any

import click

from launch.commands import options
from launch.scenarios.load import load_scenario
from launch.studies.comparison import compare
from launch.studies.verdict import comparison_notes, comparison_rows, comparison_title, verdict
from launch.terminal import progress_bar, show, show_json, table, wrapped
from protocol.errors import RunError
from protocol.files import make_folder


@click.command("compare")
@options.scenario_options
@click.option(
    "--out", type=options.PATH, metavar="DIR|FILE.html", help="Write an HTML report (in DIR, with files)."
)
@options.study_options
@options.json_option
def command(
    source: str,
    horizon: int | None,
    methods: str | None,
    target: str | None,
    out: Path | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Compare the methods: is signalling worth it?

    For each: the exact expected cost, the regret, and a Monte Carlo mean on common noise.
    """
    scenario = load_scenario(source, horizon=horizon)
    goal = options.parse_target(target, scenario)
    single_file = out is not None and out.suffix.lower() in (".html", ".htm")
    if out:
        make_folder(out.parent if single_file else out)
    with progress_bar() as progress:
        result = compare(scenario, options.parse_methods(methods), target=goal, progress=progress, **settings)
    if all(row.expected_cost is None for row in result.methods.values()):
        raise RunError(f"no method gave a result: {next(iter(result.methods.values())).note}")
    report = None
    if out:
        from launch.reports.comparison import write_comparison

        report = write_comparison(result, out, single_file)
    if as_json:
        show_json({**result.as_dict(), "verdict": verdict(result), "report": report and str(report)})
        return
    notes = [line for note in comparison_notes(result) for line in wrapped(note)]
    show(
        comparison_title(result),
        "",
        *table(comparison_rows(result)),
        "",
        *notes,
        "",
        *wrapped(verdict(result)),
    )
    if report:
        show("", f"Saved the report as {report}.")
