"""run.png: the states against the target, the follower's estimate, and the inputs."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from launch.figures.style import GREY, RED, SERIES, plain, save, styled
from launch.running.account import Run

_MOST_POINTS = 2000


@styled()
def draw_run(run: Run, title: str, path: Path) -> None:
    plan, n = run.plan, run.plan.horizon
    # Margins are fixed because a layout engine would draw the figure twice.
    figure = Figure(figsize=(9, 7.4))
    top, middle, bottom = figure.subplots(
        3, sharex=True, gridspec_kw={"left": 0.09, "right": 0.85, "top": 0.9, "bottom": 0.07, "hspace": 0.28}
    )
    # A long run is thinned, and put on a log scale, since the signalling happens at its start.
    long = n > _MOST_POINTS
    steps = (
        np.unique(np.geomspace(1, n + 1, _MOST_POINTS).round().astype(int) - 1) if long else np.arange(n + 1)
    )
    spread = plan.error_std(steps)
    shown = np.sort(np.argsort(-spread[0], kind="stable")[: len(SERIES)])
    keys: list[Line2D] = []
    for state, shade in zip(shown, SERIES, strict=False):
        estimate, band = run.estimates[steps, state], 2 * spread[:, state]
        if run.states is not None:
            top.plot(steps, run.states[steps, state], color=shade)
        if run.linked_states is not None:
            top.plot(steps, run.linked_states[steps, state], color=shade, linestyle=":", linewidth=1.1)
        middle.plot(steps, estimate, color=shade)
        middle.fill_between(steps, estimate - band, estimate + band, color=shade, alpha=0.15, linewidth=0)
        for axes in (top, middle):
            # Each dash pattern starts elsewhere, so that equal targets both show.
            axes.axhline(run.target[state], color=shade, linestyle=(5 * len(keys), (5, 5)), linewidth=1)
        keys.append(Line2D([], [], color=shade, label=f"x{state + 1}"))
    keys.append(Line2D([], [], color=GREY, linestyle="--", linewidth=1, label="target"))
    if run.linked_states is not None:
        keys.append(Line2D([], [], color=GREY, linestyle=":", linewidth=1.1, label="with a link"))
    top.legend(handles=keys, loc="upper left", bbox_to_anchor=(1.01, 1))

    held = np.minimum(steps, n - 1)
    followers = "follower" if len(plan.agents) == 2 else "followers"
    leader = plan.input_sizes[0]
    for inputs, shade, label in (
        (run.inputs[:, :leader], RED, "leader"),
        (run.inputs[:, leader:], "#444444", followers),
    ):
        lines = bottom.step(steps, inputs[held, :16], where="post", color=shade, linewidth=1.1)
        lines[0].set_label(label)
    bottom.legend(loc="upper left", bbox_to_anchor=(1.01, 1))

    some = f" ({len(shown)} of {plan.states})" if len(shown) < plan.states else ""
    hidden = "" if run.states is not None else ": not recorded, as the dynamics have no `state`"
    trade = ", which trades nearness to the target against effort"
    for axes, heading, label in (
        (top, f"The plant's state{some}{hidden or trade}", "state"),
        (middle, "The follower's estimate of the target, with ±2 standard deviations", "estimate"),
        (bottom, "The inputs", "input"),
    ):
        axes.set_title(heading, loc="left", y=1)
        axes.set_ylabel(label)
    bottom.set(xlabel="step", xlim=(0, n))
    if long:
        bottom.set_xscale("symlog", linthresh=10)
    else:
        bottom.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.suptitle(plain(title), x=0.09, ha="left", fontweight="bold")
    save(figure, path, dpi=100)
