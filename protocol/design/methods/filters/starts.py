"""Crews to start a search from: each member runs a Kalman filter of z, on a guess of what the others do."""

from collections.abc import Sequence

import numpy as np

from protocol.design.methods.filters.crew import Crew, Member
from protocol.design.model.regulator import Regulator
from protocol.design.model.stack import Stack
from protocol.linalg import Array, soft_whitener, symmetric

# An endless start takes the gains that its filter has after about this many steps.
_LEAD_IN = 64
SMOOTH=0


def kalman_member(stack: Stack, agents: range, law: Array, surprise: Array, signal: Array | None) -> Member:
    """A member who keeps an estimate m of z, and takes all inputs to be law m + surprise (z - m).

    Its own are law m, plus signal (r - its estimate of r) if it is told r. `law` is (n, m, Z), `surprise`
    (n, m, Z - 1) and `signal` (n, its inputs, q).
    """
    plant, E, n = stack.plant, stack.size - 1, len(law)
    blank = Member(agents, law, stack.start_mean[:E], signal is not None)
    C, sensor = stack.C[blank.readings(plant), :E], plant.sensor_root[blank.readings(plant)]
    gain = _gains(stack, stack.A[:E, :E] + stack.B[:E] @ surprise, C, sensor @ sensor.T)
    # Each name below is the matrix that makes that quantity from the member's [o; s; r; 1].
    edges = np.cumsum([len(C), E, 0 if signal is None else stack.target.size])
    reading, memory, told, one = np.split(np.eye(edges[-1] + 1), edges)
    estimate = np.tile(np.vstack([memory, one]), (n, 1, 1))
    estimate[:, :E] += gain @ (reading - C @ memory)
    inputs = law @ estimate
    following = stack.A[:E] @ estimate + stack.B[:E] @ inputs
    own = inputs[:, blank.inputs(plant)]
    if signal is not None:
        own = own + signal @ (told - estimate[:, stack.target_rows])
    return Member(agents, np.concatenate([own, following], axis=1), blank.start, blank.told)


def _gains(stack: Stack, moves: Array, C: Array, V: Array) -> Array:
    """(n, E, p): the Kalman gains, where the estimate's error moves by `moves`."""
    n, E = moves.shape[:2]
    error, noise = (root[:E] @ root[:E].T for root in (stack.start_root, stack.noise_root))
    gains = np.empty((n, E, len(C)))
    for t in range(stack.horizon or n * -(-_LEAD_IN // n)):
        seen = C @ error
        whitener = soft_whitener(seen @ C.T + V, 1e-9)
        gain = gains[t % n] = (whitener @ seen).T @ whitener
        rest = np.eye(E) - gain @ C
        error = symmetric(moves[t % n] @ (rest @ error @ rest.T + gain @ V @ gain.T) @ moves[t % n].T) + noise
    return gains


def signalling(
    stack: Stack, gains: Regulator, groups: Sequence[range], steps: int, seed: int, trust: float, loud: float = 1/3, wide: float = 0
) -> Crew:
    """The leader adds the cheapest signal and a random one, on the error of its estimate of the target."""
    K, R = (np.broadcast_to(part, (steps, *part.shape[1:])) for part in (gains.K, gains.R))
    leader, rows = stack.plant.input_sizes[0], stack.target_rows
    unit = soft_whitener(R[:, :leader, :leader], 1e-12).mT
    cheapest = -unit.mT @ R[:, :leader] @ K[..., rows]
    size = np.sqrt(np.square(cheapest).sum() / max(cheapest.size, 1))
    noise = np.random.default_rng([seed, steps]).standard_normal(cheapest.shape)
    if SMOOTH:
        period = steps if stack.horizon is None else SMOOTH
        a, b = np.random.default_rng([seed]).standard_normal((2, *cheapest.shape[1:]))
        ph = 2 * np.pi * np.arange(steps)[:, None, None] / period
        noise = noise * .5 + np.cos(ph) * a + np.sin(ph) * b
    signal = unit @ (cheapest + loud * size * noise)
    crew = []
    for agents in groups:
        surprise = -trust * K[..., :-1]
        surprise[..., : stack.physical] = -wide * K[..., : stack.physical]
        surprise[:, :leader, rows] = signal
        own = slice(stack.plant.input_rows(agents[0]).start, stack.plant.input_rows(agents[-1]).stop)
        if agents[0]:
            surprise[:, own] = 0
        else:
            surprise[:, own, : stack.physical] = 0
        crew.append(kalman_member(stack, agents, -K, surprise, None if agents[0] else signal))
    return crew
