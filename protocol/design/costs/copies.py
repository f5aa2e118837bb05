"""Whether the agents' copies of their common estimate stay together.

Agents with the same readings each work that estimate out for themselves, and no reading shows how their
copies differ. So nothing corrects a difference, and where the filter is unstable by itself, one in the last
bit grows until it wrecks the plant. With a sensor, that growth is mostly the growth of (A - BK)(I - LC).
"""

import itertools
from collections.abc import Iterator

import numpy as np

from protocol.design.costs.team_loop import TeamLoop
from protocol.errors import warn
from protocol.filter_plan import FilterPlan
from protocol.linalg import Array
from protocol.plan import AnyPlan, Plan
from protocol.plan_base import LINKED_METHODS

# A difference matters once it changes a follower's input by this share of that input's size.
_MATTERS = 0.1
_LAST_BIT = float(np.finfo(float).eps)
# Random roundings followed side by side. Growth is exponential, so a few fix the step to within one or two.
_TRIALS = 4
# An endless plan is stable, so it is enough to follow its start for so many steps.
_ENDLESS_STEPS = 256
# Numbers in one stretch of steps, so that memory does not grow with the horizon.
_STRETCH = 500_000


def warn_if_copies_drift(plan: AnyPlan) -> None:
    """Warn, with the step at which it matters, if rounding alone can set the plan's agents at odds."""
    step = drift_step(plan)
    if step is None:
        return
    # The agents of a format-1 plan do the same sums in the same order.
    alike = ", or run every agent with the same numpy on the same kind of processor" * isinstance(plan, Plan)
    warn(
        f"under '{plan.method}' the agents' copies of their filter drift apart: it is unstable by itself, so "
        f"a difference in the last bit between two agents upsets the plant by about step {step}; give each "
        f"agent its own sensor (V1, V2, ...) and use --method filters{alike}"
    )


def drift_step(plan: AnyPlan) -> int | None:
    """The first step at which rounding in the filters changes a follower's input by a tenth, if any does."""
    if plan.method in LINKED_METHODS or not plan.model.shares_readings:
        return None  # where readings differ, their noise has tried the plan far harder than rounding can
    random, first = np.random.default_rng(0), 0
    with np.errstate(all="ignore"):
        for shares in _in_estimator(plan, random) if isinstance(plan, Plan) else _in_loop(plan, random):
            if (over := np.flatnonzero(shares > _MATTERS)).size:
                return first + int(over[0])
            first += len(shares)
    return None


def _in_estimator(plan: Plan, random: np.random.Generator) -> Iterator[Array]:
    """Stretches of that share, for format 1. The difference of two copies has a recursion of its own."""
    d, theirs = plan.states, slice(plan.input_sizes[0], None)
    if not plan.control[:, theirs, : 2 * d].any():
        return
    # Typical sizes, in each number's own units: (d,) of the target and the state, and (m,) of the inputs.
    target = np.linalg.norm(np.column_stack([plan.target_mean, plan.root[0]]), axis=1)
    state = target + np.linalg.norm(np.column_stack([plan.x0, plan.x0_root, plan.noise_root]), axis=1)
    inputs = np.abs(plan.control).max(axis=0) @ np.concatenate([state, target, [1.0]])
    rounding = _LAST_BIT * np.append(np.abs(plan.A) @ state + np.abs(plan.B) @ inputs, target)[:, None]
    # Each name below is the matrix that makes that quantity's difference from the one in [prediction; x̂].
    predicted, guess = np.split(np.eye(2 * d), 2)
    innovation = -plan.C @ predicted
    difference, length = np.zeros((2 * d, _TRIALS)), max(1, _STRETCH // (2 * d + len(plan.G)) ** 2)
    for first in range(0, plan.horizon, length):
        steps = np.arange(first, min(first + length, plan.horizon))
        believed = predicted + plan.state_gain[steps] @ innovation if plan.has_sensor else 0 * predicted
        # Step 0 decodes nothing, and there is no difference yet for its wrapped index to act on.
        estimate = guess + plan.root[steps - 1] @ plan.decoder[steps - 1] @ innovation
        common = plan.control[steps, :, :d] @ believed + plan.control[steps, :, d:-1] @ estimate
        advance = np.concatenate([plan.A @ believed + plan.B @ common, estimate], axis=1)
        differences = rounding * random.standard_normal((len(steps) + 1, 2 * d, _TRIALS))
        differences[0] = difference
        for matrix, before, after in zip(advance, differences, differences[1:], strict=False):
            after += matrix.dot(before)
        difference = differences[-1]
        yield _shares(common[:, theirs] @ differences[:-1], inputs[theirs])


def _in_loop(plan: FilterPlan, random: np.random.Generator) -> Iterator[Array]:
    """The same for format 2, by runs of the whole loop, as there an agent may correct its copy."""
    if not any(follower.order for follower in plan.filters[1:]):
        return
    loop = TeamLoop.of(plan)
    theirs, rounded = slice(plan.input_sizes[0], None), slice(loop.stack.size, loop.size)
    mean, root = loop.start()
    # Runs of [w; n], then what the agents' rounding has added to each.
    both = np.zeros((loop.width, 2 * _TRIALS))
    runs, added = np.hsplit(both, 2)
    runs[: loop.size] = mean[:, None] + root @ random.standard_normal((root.shape[1], _TRIALS))
    sizes = np.zeros(len(plan.G))[theirs]
    cycles = 1 if plan.horizon else -(-_ENDLESS_STEPS // loop.steps)
    for steps in itertools.chain.from_iterable(loop.stretches() for _ in range(cycles)):
        count, terms = len(steps.advance), _LAST_BIT * np.abs(steps.advance[:, rounded])
        pushes = loop.noise_root @ random.standard_normal((count, loop.noise_root.shape[1], _TRIALS))
        white = random.standard_normal((count, loop.width, _TRIALS))
        seen = np.empty((count, *both.shape))
        for t, advance in enumerate(steps.advance):
            runs[loop.size :] = white[t, loop.size :]
            seen[t] = both
            rounding = terms[t].dot(np.abs(runs)) * white[t, rounded]
            both[: loop.size] = advance.dot(both)
            runs[: loop.size] += pushes[t]
            added[rounded] += rounding
        commands = steps.inputs[:, theirs]
        gross = (np.abs(commands) @ np.abs(seen[..., :_TRIALS])).mean(axis=2)
        # The runs drift apart too, by this arithmetic's own rounding, so earlier sizes judge each step.
        so_far = np.maximum.accumulate(np.vstack([sizes, gross]))
        sizes = so_far[-1]
        yield _shares(commands @ seen[..., _TRIALS:], so_far[:-1])


def _shares(changes: Array, sizes: Array) -> Array:
    """(steps,): the largest root mean square of the (steps, inputs, trials) changes, beside `sizes`."""
    spread = np.sqrt(np.square(changes).mean(axis=2))
    return np.asarray((spread / np.where(sizes > 0, sizes, np.inf)).max(axis=1))
