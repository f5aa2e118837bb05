"""run.gif: the load, the target, and the follower's belief as a shrinking ellipse, in the plane of x1, x2."""

from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, Polygon
from PIL import Image

from launch.figures.style import BLUE, GREY, ORANGE, styled
from launch.running.account import Run
from protocol.errors import warn
from protocol.files import replacing
from protocol.linalg import Array, batched_psd_root
from protocol.progress import Progress

_MOST_FRAMES = 80
_ANGLES = np.linspace(0, 2 * np.pi, 80)
# The ellipse that holds 95% of a Gaussian in the plane.
_OUTLINE = np.sqrt(-2 * np.log(0.05)) * np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


@styled()
def draw_animation(run: Run, path: Path, progress: Progress) -> None:
    if run.states is None:
        warn("there is no animation, as the true state was not recorded; give the dynamics a `state`")
        return
    plan, n, places, goal = run.plan, run.plan.horizon, run.states[:, :2], run.target[:2]
    steps = np.unique(np.linspace(0, n, min(n + 1, _MOST_FRAMES)).round().astype(int))
    roots = plan.error_root()[steps, :2]
    beliefs = run.estimates[steps, None, :2] + _OUTLINE @ batched_psd_root(roots @ roots.mT)

    figure = Figure(figsize=(7.6, 4.6), dpi=100)
    canvas, axes = FigureCanvasAgg(figure), figure.add_axes((0.08, 0.11, 0.6, 0.8))
    everything = np.vstack([places, goal, run.estimates[:, :2]])
    centre, reach = (
        (everything.max(axis=0) + everything.min(axis=0)) / 2,
        0.85 * np.ptp(everything, axis=0).max() or 1,
    )
    axes.set(xlim=centre[0] + 1.24 * reach * np.array([-1, 1]), ylim=centre[1] + reach * np.array([-1, 1]))
    axes.set(xlabel="x1", ylabel="x2")
    axes.plot(*goal, "*", color=BLUE, markersize=17, label="target, known to\nthe leader only", zorder=6)
    belief = Polygon(beliefs[0], color=ORANGE, alpha=0.25, label="follower's belief (95%)")
    axes.add_patch(belief)
    (guess,) = axes.plot([], [], "+", color=ORANGE, markersize=9, markeredgewidth=2, zorder=7)
    (trail,) = axes.plot([], [], color=GREY, linewidth=1)
    # Two agents with two inputs each are drawn as robots that push the ends of a bar.
    robots = plan.input_sizes == (2, 2)
    ends: Array = 0.16 * reach * np.array([[0, 1.0], [0, -1.0]]) * robots
    (load,) = axes.plot(
        [], [], "-" if robots else "o", color="#444444", linewidth=7, label="load" if robots else "state"
    )
    pushers = []
    for name, shade in (("leader", BLUE), ("follower", ORANGE))[: 2 * robots]:
        (body,) = axes.plot([], [], "o", color=shade, markersize=12, label=f"{name} and its push", zorder=5)
        arrow = FancyArrowPatch(
            (0, 0), (0, 0), color=shade, arrowstyle="-|>", mutation_scale=11, linewidth=1.8
        )
        axes.add_patch(arrow)
        pushers.append((body, arrow))
    axes.legend(loc="center left", bbox_to_anchor=(1.03, 0.5), labelspacing=1.3)
    push_scale = 0.6 * reach / (np.abs(run.inputs).max() or 1)

    frames = []
    for frame, t in enumerate(steps):
        progress("animation", frame, len(steps))
        belief.set_xy(beliefs[frame])
        guess.set_data(*run.estimates[t, :2, None])
        trail.set_data(*places[: t + 1].T)
        load.set_data(*(places[t] + ends).T)
        for agent, (body, arrow) in enumerate(pushers):
            place = places[t] + ends[agent]
            body.set_data(*place[:, None])
            push = run.inputs[t, plan.input_rows(agent)] if t < n else np.zeros(2)
            arrow.set_positions(tuple(place), tuple(place + push_scale * push))
        axes.set_title(f"No link: the follower reads the target from the motion.  Step {t}", loc="left")
        canvas.draw()
        frames.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    # One palette lets each frame store only what changed.
    palette = frames[min(3, len(frames) - 1)].quantize(96, Image.Quantize.FASTOCTREE)
    first, *rest = (image.quantize(palette=palette, dither=Image.Dither.NONE) for image in frames)
    # Slow at first, where the belief shrinks.
    durations = [max(80, 700 // (frame + 1)) for frame in range(len(rest))] + [1500]
    with replacing(path) as stream:
        first.save(
            stream, "GIF", save_all=True, append_images=rest, duration=durations, loop=0, optimize=True
        )
