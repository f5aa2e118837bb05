"""The figures of `compare`, `paper` and `sweep`."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from launch.figures.style import colour, line, plain, styled
from launch.studies.comparison import Comparison
from launch.studies.experiments import Experiment
from launch.terminal import number
from protocol.linalg import Array

_TRACE_LABEL = r"follower's error variance, tr $\Sigma_t$"
_MOST_PANELS = 12


@styled()
def comparison_figure(result: Comparison) -> Figure:
    figure = Figure(figsize=(11, 3.7), layout="constrained")
    bars, errors, distances = figure.subplots(1, 3)
    fine = {name: row for name, row in result.methods.items() if row.status == "ok"}
    regrets = {name: row.regret for name, row in fine.items() if row.regret}
    drawn = bars.barh(
        list(regrets), list(regrets.values()), color=[colour(name) for name in regrets], log=bool(regrets)
    )
    bars.bar_label(drawn, [number(regret) for regret in regrets.values()], padding=3)
    if result.bound and result.bound.regret and result.target is None:
        bars.axvline(result.bound.regret, **line("bound"), linewidth=1.1)
    if regrets:
        bars.set_xlim(bars.get_xlim()[0] / 2, max(regrets.values()) * 6)
    bars.invert_yaxis()
    bars.set(xlabel="regret (expected cost above explicit)")
    bars.set_title("(a) Regret", loc="left")
    _traces(errors, {name: result.curves[name].error_trace for name in fine})
    _curves(distances, {name: result.curves[name].distance for name in fine}, "root mean square distance")
    errors.set_title("(b) What the follower does not know", loc="left")
    distances.set_title("(c) Distance to the target", loc="left")
    _shared_legend(figure, distances, bars)
    return figure


@styled()
def experiment_figure(experiment: Experiment, panels: str = "abc") -> Figure:
    """Any of the panels of one of the paper's two figures."""
    figure = Figure(figsize=(11, 3.7) if len(panels) > 1 else (4.8, 4), layout="constrained")
    every = dict(zip(panels, figure.subplots(1, len(panels), squeeze=False)[0], strict=True))
    methods, shown = list(experiment.designs), experiment.shown_target
    if "a" in every:
        _cost_bars(every["a"], experiment)
    if "b" in every:
        _traces(every["b"], {method: experiment.designs[method].error_trace for method in methods})
    if "c" in every:
        distances = {method: experiment.distance(method) for method in methods}
        _curves(every["c"], distances, r"mean distance $\|x_t - x_*\|$")
    titles = {"a": "Control cost", "b": "Estimation error", "c": f"Distance to target {shown}"}
    for letter, axes in every.items():
        axes.set_title(f"({letter}) {titles[letter]}", loc="left")
    _shared_legend(figure, every[panels[-1]])
    return figure


@styled()
def sweep_figure(title: str, varied: list[str], rows: list[dict[str, Any]]) -> Figure:
    """Regret against the first name varied, with a panel for each setting of the others."""
    across, *others = varied
    groups: dict[str, list[dict[str, Any]]] = {}
    for row in sorted(rows, key=lambda row: row[across]):
        groups.setdefault(", ".join(f"{name} = {row[name]:g}" for name in others), []).append(row)
    count = min(len(groups), _MOST_PANELS)
    columns = count if count <= 3 else math.ceil(math.sqrt(count))
    lines = math.ceil(count / columns)
    figure = Figure(figsize=(max(6.4, 4.2 * columns), 3.3 * lines + 1), layout="constrained")
    every = list(figure.subplots(lines, columns, sharey=True, squeeze=False).flat)
    for axes, (label, group) in zip(every[:count], groups.items(), strict=False):
        for method in dict.fromkeys(row["method"] for row in group):
            own = [row for row in group if row["method"] == method]
            regrets = [row["regret"] if row["status"] == "ok" and row["regret"] else np.nan for row in own]
            if not np.isnan(regrets).all():
                axes.plot([row[across] for row in own], regrets, **line(method, markers=True), markersize=4.5)
        least, most = group[0][across], group[-1][across]
        axes.set(xlabel=across, ylabel="regret (cost above explicit)", title=label)
        axes.set(
            xscale="log" if least > 0 and most / least > 20 else "linear",
            yscale="log" if axes.lines else "linear",
        )
    for axes in every[count:]:
        axes.set_visible(False)
    some = f" (the first {count} of {len(groups)} panels)" if count < len(groups) else ""
    figure.suptitle(plain(title) + some, fontweight="bold")
    _shared_legend(figure, *every)
    return figure


def _cost_bars(axes: Axes, experiment: Experiment) -> None:
    width = 0.84 / len(experiment.samples)
    for index, (method, samples) in enumerate(experiment.samples.items()):
        places = np.arange(len(samples)) + (index + 0.5) * width - 0.42
        means = [sample.mean_cost for sample in samples.values()]
        errors = [sample.stderr or 0 for sample in samples.values()]
        axes.bar(
            places, means, width, yerr=errors, color=colour(method), label=method, error_kw={"linewidth": 0.9}
        )
        axes.set_xticks(range(len(samples)), list(samples))
    axes.set(xlabel="target", ylabel="mean cost ± standard error")
    axes.grid(False, axis="x")


def _traces(axes: Axes, traces: dict[str, Array]) -> None:
    positive = {method: np.where(trace > 0, trace, np.nan) for method, trace in traces.items() if trace.any()}
    _curves(axes, positive, _TRACE_LABEL)
    if positive:
        axes.set_yscale("log")


def _curves(axes: Axes, curves: dict[str, Array], label: str) -> None:
    for method, values in curves.items():
        axes.plot(values, **line(method), zorder=3 if method == "explicit" else 2)
    axes.set(xlabel="step $t$", ylabel=label)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def _shared_legend(figure: Figure, *sources: Axes) -> None:
    keys = {
        label: key for axes in sources for key, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if keys:
        columns = min(len(keys), int(figure.get_figwidth() / 1.15))
        figure.legend(
            keys.values(), keys.keys(), loc="outside lower center", ncols=columns, columnspacing=1.4
        )
