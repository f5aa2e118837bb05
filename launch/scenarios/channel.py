"""Checks that the plant can carry a signal at all: from the leader's input, through noise, to the sensor."""

import numpy as np

from protocol.errors import InputError, warn
from protocol.linalg import Array, psd_factors
from protocol.scenario import Scenario


def check_channel(scenario: Scenario) -> None:
    if not scenario.B1.any():
        raise InputError("B1 is zero, so the leader can neither steer nor signal; give it an input that acts")
    if len(psd_factors(scenario.V)[1]) < len(scenario.V):
        _check_noise_covers_leader(scenario)
    if scenario.has_sensor:
        _check_sensor(scenario)


def _check_noise_covers_leader(scenario: Scenario) -> None:
    root, whitener = psd_factors(scenario.W)
    white = whitener @ scenario.B1
    outside = np.abs(scenario.B1 - root @ white)
    allowed = 1e-5 * np.outer(np.sqrt(np.diag(scenario.W)), np.linalg.norm(white, axis=0))
    if (outside > allowed + 1e-14 * np.abs(scenario.B1).max(axis=0)).any():
        raise InputError(
            "W has no noise in a direction that B1 moves, so a signal there would be exact and free, and no "
            "design is best; add a small variance to the diagonal of W"
        )


def _check_sensor(scenario: Scenario) -> None:
    spread = np.sqrt(np.diag(scenario.W + scenario.X0 + scenario.Sigma0))
    spread[spread == 0] = 1.0
    A = scenario.A * spread / spread[:, None]
    seen = _observable_subspace(A, scenario.C * spread)
    hidden = np.linalg.svd(seen)[2][len(seen) :] if len(seen) else np.eye(len(A))
    growth = np.abs(np.linalg.eigvals(hidden @ A @ hidden.T)).max(initial=0.0)
    if growth > 1 + 1e-6:
        raise InputError(
            f"the sensor C cannot see an unstable mode of A (it grows {growth:.6g} times a step), so no "
            "agent can hold it; add a row to C that measures it"
        )
    B1 = scenario.B1 / spread[:, None]
    if np.linalg.norm(seen @ B1) <= 1e-10 * np.linalg.norm(B1):
        raise InputError(
            "the sensor C cannot see the leader's input: nothing that B1 moves ever reaches it; "
            "add a row to C that measures a state which the leader moves"
        )
    if growth > 1 - 1e-6:
        warn("the sensor C cannot see a mode of A that never decays, so it drifts; add a row to C for it")


def _observable_subspace(A: Array, C: Array) -> Array:
    """Orthonormal rows that span C, CA, CA², ..."""
    lengths = np.linalg.norm(C, axis=1, keepdims=True)
    basis, fresh = np.empty((0, len(A))), C / np.where(lengths > 0, lengths, 1)
    A = A / (np.linalg.norm(A, 2) or 1.0)
    while len(fresh) and len(basis) < len(A):
        for _ in range(2):
            fresh = fresh - fresh @ basis.T @ basis
        _, sizes, rows = np.linalg.svd(fresh, full_matrices=False)
        rows = rows[sizes > 1e-11]
        basis, fresh = np.vstack([basis, rows]), rows @ A
    return basis
