"""What the figures of `compare`, `stress`, `paper` and `sweep` are made of."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from launch.figures.style import line
from launch.terminal import number
from protocol.linalg import Array

# Past so many steps the time axis is logarithmic, as nearly all the signalling comes at the start.
_LONG_HORIZON = 300
# Room beside the longest bar, as a share of it, for its label.
_LABEL_ROOM = 0.3


def bars(
    axes: Axes,
    places: Sequence[float],
    values: Sequence[float | None],
    colours: Sequence[str],
    most: float,
    height: float = 0.75,
) -> None:
    """From zero on a linear axis, so lengths compare. One beyond `most` ends in a point; None is unstable."""
    for place, value, shade in zip(places, values, colours, strict=True):
        length, half = min(most, value or 0.0), height / 2
        if value is not None and value > most:
            edge = [0, 0.97 * most, 1.02 * most, 0.97 * most, 0]
            axes.fill(edge, place + np.array([-half, -half, 0, half, half]), color=shade, linewidth=0)
            length = 1.02 * most
        else:
            axes.barh(place, length, height, color=shade)
        axes.annotate(
            _label(value), (max(length, 0), place), xytext=(3, 0),
            textcoords="offset points", va="center", fontsize=8.5, color=shade if value is None else None,
        )  # fmt: skip
    least = min([0.0, *(value for value in values if value is not None)])
    axes.set_xlim(least, (most or 1.0) * (1 + _LABEL_ROOM))
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.grid(False, axis="y")


def _label(value: float | None) -> str:
    return "unstable" if value is None else f"{value:.2g}" if value >= 1e6 else number(value, 4)


def longest_bar(values: Sequence[float], wanted: float) -> float:
    """Where to cut the bars: at `wanted`, or sooner if none is that long."""
    within = [value for value in values if value <= wanted]
    return max(within, default=wanted) * (1 if len(within) == len(values) else 1.15)


def curves(axes: Axes, series: dict[str, Array], label: str) -> None:
    for method, values in series.items():
        axes.plot(values, **line(method), zorder=3 if method == "explicit" else 2)
    axes.set(xlabel="step $t$", ylabel=label)
    if (steps := max(map(len, series.values()), default=0)) > _LONG_HORIZON:
        axes.set_xscale("symlog", linthresh=1, linscale=0.4)
        axes.set_xlim(0, steps)
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    else:
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def shared_legend(figure: Figure, *sources: Axes) -> None:
    keys = {
        label: key for axes in sources for key, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if keys:
        columns = min(len(keys), int(figure.get_figwidth() / 1.2))
        figure.legend(
            keys.values(), keys.keys(), loc="outside lower center", ncols=columns, columnspacing=1.4
        )


def error_curves(axes: Axes, traces: dict[str, Array], label: str, floor: float) -> None:
    """A logarithmic axis stops at `floor`: a method may go on for many decades that gain nothing."""
    positive = {method: np.where(trace > 0, trace, np.nan) for method, trace in traces.items() if trace.any()}
    curves(axes, positive, label)
    if not positive:
        return
    least, most = (
        float(pick([pick(trace) for trace in positive.values()])) for pick in (np.nanmin, np.nanmax)
    )
    if least > most / 10 or floor > most / 100:
        axes.set_ylim(0, 1.05 * most)
    else:
        axes.set(yscale="log", ylim=(max(least / 1.5, floor), 1.5 * most))
