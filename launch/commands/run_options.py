"""Options that only the commands which make a run take."""

import click

from launch.commands.options import PATH

steps_option = click.option(
    "--steps",
    type=click.IntRange(min=1),
    metavar="N",
    help="End an endless run after N steps.  [default: at Ctrl-C]",
)
targets_option = click.option(
    "--targets",
    "targets_file",
    type=PATH,
    metavar="FILE.csv",
    help="A schedule or a route: each row has a step, and the target from that step on.",
)
variant_option = click.option(
    "--variant",
    metavar="NAME",
    help="Run on a plant that differs from the model: a case of launch stress, such as delay+1.",
)
