"""The figure of `sweep`."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from launch.figures.charts import shared_legend
from launch.figures.style import line, new_figure, plain, styled

_MOST_PANELS = 12
# Values that span more than this ratio get a logarithmic axis.
_WIDE = 20
# Up to so many values each get a tick of their own, if they are no closer than this share of the axis.
_MOST_TICKS, _TICK_GAP = 9, 0.08


@styled()
def sweep_figure(title: str, varied: list[str], rows: list[dict[str, Any]], label: str = "regret") -> Figure:
    """Regret against the first axis, with a panel for each setting of the others."""
    (across, *others), names = (
        [axis.split(",")[0] for axis in varied],
        [a.replace(",", " = ") for a in varied],
    )
    groups: dict[str, list[dict[str, Any]]] = {}
    for row in sorted(rows, key=lambda row: row[across]):
        setting = ", ".join(f"{name} = {row[key]:g}" for name, key in zip(names[1:], others, strict=True))
        groups.setdefault(setting, []).append(row)
    count = min(len(groups), _MOST_PANELS)
    columns = count if count <= 3 else math.ceil(math.sqrt(count))
    lines = math.ceil(count / columns)
    figure = new_figure(figsize=(max(6.4, 4.2 * columns), 3.3 * lines + 1), layout="constrained")
    every = list(figure.subplots(lines, columns, sharey=True, squeeze=False).flat)
    regrets = [row["regret"] for row in rows if row["status"] == "ok" and row["method"] != "explicit"]
    for axes, (setting, group) in zip(every[:count], groups.items(), strict=False):
        for method in dict.fromkeys(row["method"] for row in group if row["method"] != "explicit"):
            own = [row for row in group if row["method"] == method]
            values = [row["regret"] if row["status"] == "ok" else np.nan for row in own]
            if not np.isnan(values).all():
                axes.plot([row[across] for row in own], values, **line(method, markers=True), markersize=4.5)
        axes.set(xlabel=names[0], title=setting)
        _spread_out(axes, sorted({row[across] for row in group}))
    _regret_axis(every[0], regrets)
    for axes in every[::columns]:
        axes.set_ylabel(f"{label} (cost above explicit)")
    for axes in every[count:]:
        axes.set_visible(False)
    some = f" (the first {count} of {len(groups)} panels)" if count < len(groups) else ""
    figure.suptitle(plain(title) + some, fontweight="bold")
    shared_legend(figure, *every)
    return figure


def _spread_out(axes: Axes, values: list[float]) -> None:
    """Logarithmic where the values are, with zero a decade's width before the least of the others."""
    sizes = [abs(value) for value in values if value]
    places = np.array(values, dtype=float)
    evenly = len(values) > 2 and np.allclose(np.diff(places), places[1] - places[0], atol=0)
    if sizes and max(sizes) > min(sizes) * (_WIDE if values[0] > 0 else _WIDE / 4) and not evenly:
        if values[0] > 0:
            axes.set_xscale("log")
        else:
            axes.set_xscale("symlog", linthresh=min(sizes), linscale=0.9)
            axes.set_xlim(values[0] * 1.5 - 0.15 * min(sizes), values[-1] * 1.5)
        places = axes.xaxis.get_transform().transform(places)
    if len(values) <= _MOST_TICKS and (np.diff(places) >= _TICK_GAP * np.ptp(places)).all():
        axes.set_xticks(values, [f"{value:g}" for value in values])
        axes.set_xticks([], minor=True)


def _regret_axis(axes: Axes, regrets: list[float]) -> None:
    positive = [regret for regret in regrets if regret > 0]
    if not positive or max(positive) <= _WIDE * min(positive):
        axes.set_ylim(bottom=min([0.0, *regrets]) * 1.1)
    elif len(positive) < len(regrets):
        axes.set_yscale("symlog", linthresh=min(positive))
    else:
        axes.set_yscale("log")
        if max(positive) < _WIDE**2 * min(positive):
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
            axes.yaxis.set_minor_formatter(NullFormatter())
