"""The Kalman filter of one who knows every input. The agents' common filter is built on it."""

from dataclasses import dataclass

import numpy as np

from protocol.design.model.gains import CHECK_EVERY, settled
from protocol.errors import InputError
from protocol.linalg import Array, pad_rows, psd_factors, symmetric
from protocol.scenario import Scenario


@dataclass(frozen=True)
class Filter:
    """For n steps, d states and p readings, whose innovation has the covariance S_t."""

    gain: Array  # (n + 1, d, p): L_t
    whitener: Array  # (n + 1, p, p): S_t^-½, with zero rows where S_t is singular
    degrees: Array  # (n + 1,): the rank of S_t


def kalman_filter(scenario: Scenario, n: int) -> Filter:
    """For the readings 0 ... n. Without a sensor, L_t = I and S_t = W."""
    A, C, V = scenario.A, scenario.C, scenario.V
    p, d = C.shape
    if not scenario.has_sensor:
        whitener = psd_factors(scenario.W)[1]
        return Filter(
            np.broadcast_to(np.eye(d), (n + 1, d, d)),
            np.broadcast_to(pad_rows(whitener, d), (n + 1, d, d)),
            np.full(n + 1, float(len(whitener))),
        )
    result = Filter(np.empty((n + 1, d, p)), np.empty((n + 1, p, p)), np.empty(n + 1))
    predicted = scenario.X0  # (d, d): the covariance of the state's error before reading t
    for t in range(n + 1):
        S = symmetric(C @ predicted @ C.T + V)
        if not np.isfinite(S).all():
            raise InputError("the state filter overflows: C hardly sees a mode that grows; add a row to C")
        whitener = psd_factors(S)[1]
        L = (whitener @ C @ predicted).T @ whitener
        rest = np.eye(d) - L @ C
        earlier = predicted
        predicted = symmetric(A @ (rest @ predicted @ rest.T + L @ V @ L.T) @ A.T + scenario.W)
        done = (t + 1) % CHECK_EVERY == 0 and settled(predicted, earlier)
        steps = slice(t, None if done else t + 1)
        result.gain[steps], result.whitener[steps] = L, pad_rows(whitener, p)
        result.degrees[steps] = len(whitener)
        if done:
            break
    return result
