"""The paper's family of encoders: fixed directions, a round robin over the target, and free powers Λ_t."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from protocol.design.model.problem import Problem
from protocol.design.model.signalling import Signalling, unroll
from protocol.errors import InputError
from protocol.linalg import Array, fix_signs

# With B1's rows scaled to unit length, a singular value below this share of the largest is rounding.
_DEPENDENT = 1e-10


@dataclass(frozen=True)
class Schedule:
    """s_t = directions Λ_t^½ picks[k] Σ_t^-½ e_t, with k = order[t mod τ]. Algorithms 1 and 2 in one.

    Departs from the paper: the eigenbasis uses all of y_t; a short last block goes on the strongest
    directions, where the paper pads the target; signs and order of every factorisation are fixed.
    """

    directions: Array  # (l, c): Q U, or Γ_1 U_1
    strengths: Array  # (c,): H, or Π_1, strongest first
    picks: Array  # (τ, c, r): U'P_k, with zero rows where the last block is short
    support: Array  # (d, r): an orthonormal basis of the targets that the prior allows
    order: tuple[int, ...]

    def turns(self, steps: int) -> np.ndarray:
        """(steps,): the block k that each step sends."""
        return np.array(self.order)[np.arange(steps) % len(self.order)]

    def pick(self, t: int) -> Array:
        """(c, r): the part of the whitened error that step t sends."""
        return np.asarray(self.picks[self.order[t % len(self.order)]])


def make_schedule(problem: Problem) -> Schedule:
    """The channel's eigenvectors, and the blocks in their natural order."""
    B1, r = problem.scenario.B1, problem.rank
    d, inputs = B1.shape
    rows = np.linalg.norm(B1, axis=1, keepdims=True)
    rank = int(np.linalg.matrix_rank(B1 / np.where(rows > 0, rows, 1), rtol=_DEPENDENT))
    if rank == d == r:
        basis = np.eye(d) if inputs == d else B1.T
    else:
        basis = fix_signs(np.linalg.svd(B1)[2][:rank].T)
    _, gains, turn = np.linalg.svd(problem.channel @ basis)
    strengths = np.zeros(rank)
    strengths[: len(gains)] = gains**2
    U = fix_signs(turn.T)
    picks = np.zeros((-(-r // rank), rank, r))
    for k, start in enumerate(range(0, r, rank)):
        size = min(rank, r - start)
        picks[k, :size, start : start + size] = U.T if size == rank else np.eye(size)
    return Schedule(basis @ U, strengths, picks, _support(problem.prior_root), tuple(range(len(picks))))


def checked_order(order: Sequence[int], blocks: int) -> tuple[int, ...]:
    """The paper counts blocks from 0. Counting from 1 is unambiguous, so it is taken too."""
    for first in (0, 1):
        if sorted(order) == list(range(first, first + blocks)):
            return tuple(int(block) - first for block in order)
    raise InputError(
        f"--order must name each of this scenario's {blocks} blocks once; "
        f"give a rearrangement of {','.join(map(str, range(blocks)))}, or 'best'"
    )


def scheduled_signalling(problem: Problem, schedule: Schedule, amplitudes: Array) -> Signalling:
    """The signalling with Λ_t^½ = diag(amplitudes[t])."""

    def rule(t: int, root: Array, bias: Array) -> Array:
        # Σ_t^-½ e_t is ξ_t turned by the orthogonal polar factor of the root.
        left, _, right = np.linalg.svd(schedule.support.T @ root)
        return np.asarray((schedule.directions * amplitudes[t]) @ schedule.pick(t) @ left @ right)

    return unroll(problem, rule)


def _support(root: Array) -> Array:
    """The coordinate axes where they span the prior, so that blocks are blocks of states."""
    live = root.any(axis=1)
    if live.sum() == root.shape[1]:
        return np.eye(len(root))[:, live]
    return fix_signs(np.linalg.svd(root, full_matrices=False)[0])
