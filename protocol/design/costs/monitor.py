"""A follower's estimate of the target and its prediction of each reading, as regressions on what it sees."""

import numpy as np

from protocol.design.costs.exact import first_root, propagate_roots, steady_root
from protocol.design.costs.team_loop import TeamLoop
from protocol.filters import Monitor
from protocol.linalg import Array

# An endless plan's monitor follows the start of the run for about this many steps.
_LEAD_IN = 128
# A mix of a follower's numbers that varies less than this, beside their own sizes, is rounding.
_RESOLUTION = 1e-8


def make_monitors(loop: TeamLoop, listens: bool) -> tuple[Monitor, ...]:
    """One for each follower."""
    roots = _roots(loop)
    return tuple(_monitor(loop, roots, agent, listens) for agent in range(1, len(loop.filters)))


def _roots(loop: TeamLoop) -> Array:
    """(rows, width, width): roots of the second moments of [w_t; n_t]."""
    N, root, parts = loop.size, first_root(loop), []
    for _ in range(1 if loop.stack.horizon else -(-_LEAD_IN // loop.steps)):
        for _, roots in propagate_roots(loop, root):
            parts.append(roots[:-1])
        root = roots[-1, :N, :N]
    steady = None if loop.stack.horizon else steady_root(loop)
    if steady is None:
        return np.concatenate([*parts, roots[-1:]])
    return np.concatenate(parts + [roots[:-1] for _, roots in propagate_roots(loop, steady)])


def _monitor(loop: TeamLoop, roots: Array, agent: int, listens: bool) -> Monitor:
    stack, p = loop.stack, loop.stack.plant.readings(agent)
    seen = loop.view(agent) @ roots
    goal = stack.goals[stack.legs(np.arange(len(roots)))] @ roots[:, : stack.size]
    estimator = _regress(goal, seen)
    if not listens:
        estimator[..., :-1], estimator[..., -1] = 0.0, stack.target.mean
    error_root = np.asarray(np.linalg.qr((goal - estimator @ seen).mT, mode="r")).mT
    identity = np.broadcast_to(np.eye(p), (len(roots), p, p))
    residual = np.concatenate([identity, -_regress(seen[:, :p], seen[:, p:])], axis=2)
    scale = _sizes(seen[:, :p])
    vectors, spread, _ = np.linalg.svd(residual @ seen / scale, full_matrices=False)
    live = spread > _RESOLUTION
    whitener = (vectors * (live / np.where(live, spread, 1.0))[:, None]) @ vectors.mT / scale.mT
    return Monitor(estimator, error_root, whitener @ residual, live.sum(axis=1))


def _regress(wanted: Array, seen: Array) -> Array:
    scale = _sizes(seen)
    return np.asarray(wanted @ np.linalg.pinv(seen / scale, _RESOLUTION) / scale.mT)


def _sizes(roots: Array) -> Array:
    sizes = np.linalg.norm(roots, axis=2, keepdims=True)
    return np.where(sizes > 0, sizes, 1.0)
