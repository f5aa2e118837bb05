"""Many episodes of filters on a linear plant at once, with real jumps and real clipping."""

from dataclasses import dataclass

import numpy as np

from protocol.design.costs.exact import steady_root
from protocol.design.costs.team_loop import TeamLoop
from protocol.linalg import Array

# An endless episode starts as if nothing had ever been clipped, settles, and is then averaged.
SETTLING_STEPS, AVERAGED_STEPS = 200, 600


@dataclass(frozen=True)
class Episodes:
    costs: Array  # (runs,): for an endless plan, a step; infinite or NaN where a run overflowed
    mean_distance: Array  # (n + 1,): of |x_t - x*_t|, over the steps that count
    rms_distance: Array  # (n + 1,): its root mean square
    at_limit: float  # the share of steps at which some input was clipped


def run_episodes(
    loop: TeamLoop, runs: int, seed: int | list[int] = 0, target: Array | None = None
) -> Episodes:
    """The same seed gives every plan on one plant the same targets and noise."""
    stack, plant, N, Z = loop.stack, loop.stack.plant, loop.size, loop.stack.size
    random, own = (np.random.default_rng(stream) for stream in np.random.SeedSequence(seed).spawn(2))
    skipped, counted = (0, stack.horizon) if stack.horizon else (SETTLING_STEPS, AVERAGED_STEPS)
    state = np.empty((loop.width, runs))  # [w; n], a column an episode
    costs, distances, clipped = np.zeros(runs), np.zeros((2, counted + 1)), 0
    low, high = plant.input_range[..., None]
    limited, hold = plant.has_limits, stack.target.hold

    def measure(t: int) -> None:
        distance = np.linalg.norm(stack.offsets[stack.target.leg(t)] @ state[:Z], axis=0)
        distances[:, t - skipped] = distance.mean(), np.sqrt(np.square(distance).mean())

    with np.errstate(all="ignore"):
        mean, root = _start(loop, target)
        state[:N] = mean[:, None] + root @ (random if stack.horizon else own).standard_normal(
            (root.shape[1], runs)
        )
        cycle = None if stack.horizon else list(loop.stretches())
        t = 0
        while t < skipped + counted:
            for steps in cycle or loop.stretches():
                for command, advance in zip(
                    steps.inputs[: skipped + counted - t], steps.advance, strict=False
                ):
                    random.standard_normal(out=state[N:])
                    noise = random.standard_normal((loop.noise_root.shape[1], runs))
                    inputs, following = command @ state, advance @ state + loop.noise_root @ noise
                    if limited:
                        wanted, inputs = inputs, np.clip(inputs, low, high)
                        following[:Z] = stack.A @ state[:Z] + stack.B @ inputs + stack.noise_root @ noise
                        clipped += (t >= skipped) * int((wanted != inputs).any(axis=0).sum())
                    if hold and stack.target.moves == "jumps":
                        fresh, now = noise[plant.noise_root.shape[1] :], state[stack.target_rows]
                        following[stack.target_rows] = np.where(random.random(runs) * hold < 1, fresh, now)
                    if t >= skipped:
                        measure(t)
                        costs += np.square(stack.state_roots[stack.target.leg(t)] @ state[:Z]).sum(axis=0)
                        costs += np.square(stack.input_root @ inputs).sum(axis=0)
                    state[:N], t = following, t + 1
        measure(t)
        costs = (
            costs + np.square(stack.final_root @ state[:Z]).sum(axis=0) if stack.horizon else costs / counted
        )
    return Episodes(costs, distances[0], distances[1], clipped / (runs * counted))


def _start(loop: TeamLoop, target: Array | None) -> tuple[Array, Array]:
    root = None if loop.stack.horizon else steady_root(loop)
    if root is None:
        return loop.start(target)
    constant = root[loop.stack.size - 1]
    mean = root @ constant
    return mean, root - np.outer(mean, constant)
