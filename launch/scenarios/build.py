"""From named values to a checked, discrete-time scenario."""

import itertools
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from launch.scenarios.channel import check_channel
from launch.scenarios.names import canonical
from launch.scenarios.values import describe, to_array, to_input_matrix, to_number, to_psd, to_vector
from protocol.errors import InputError, brief, warn
from protocol.limits import MAX_FOLLOWERS, check_size
from protocol.linalg import Array
from protocol.scenario import Scenario

DEFAULT_HORIZON = 50
_MEANINGS = {
    "A": "the plant's dynamics",
    "F": "the weight on the distance to the target",
    "W": "the covariance of the plant's noise",
    "Sigma0": "the covariance of the target",
}


def build_scenario(fields: Mapping[str, Any], name: str = "scenario") -> Scenario:
    """`fields` has the format's own spellings, and any `model` already read into A and B."""
    A = np.atleast_2d(to_array("A", _required(fields, "A")))
    d = len(A)
    if A.shape != (d, d):
        raise InputError(
            f"A is {describe(A.shape)}, expected a square matrix; give one row and column a state"
        )
    inputs = _input_matrices(fields, d)
    B = np.hstack(inputs)
    C, V = _sensor(fields, d)
    horizon = _horizon(fields.get("horizon", DEFAULT_HORIZON))
    check_size(states=d, inputs=B.shape[1], outputs=len(C), horizon=horizon)
    F, W, Sigma0 = (to_psd(key, _required(fields, key), d, "A") for key in ("F", "W", "Sigma0"))
    dt = _continuous_step(fields)
    if dt is not None:
        from launch.scenarios.discretise import discretise

        A, B, W = discretise(A, B, W, dt)
    scenario = Scenario(
        A=A,
        B=B,
        input_sizes=tuple(matrix.shape[1] for matrix in inputs),
        G=_input_weights(fields, inputs),
        F=F,
        Fn=to_psd("Fn", fields.get("Fn", F), d, "A"),
        W=W,
        Sigma0=Sigma0,
        X0=to_psd("X0", fields.get("X0", 1), d, "A"),
        target_mean=to_vector("target_mean", fields.get("target_mean", 0), d),
        x0=to_vector("x0", fields.get("x0", 0), d),
        horizon=horizon,
        C=C,
        V=V,
        targets=_targets(fields.get("targets", {}), d),
        name=name,
    )
    with np.errstate(all="ignore"):
        check_channel(scenario)
    return scenario


def _required(fields: Mapping[str, Any], name: str, meaning: str | None = None) -> Any:
    if name in fields:
        return fields[name]
    targets = fields.get("targets")
    if isinstance(targets, dict) and name != "A" and any(canonical(str(key)) == name for key in targets):
        raise _misplaced(name)
    raise InputError(f"{name} is missing; add it: it is {meaning or _MEANINGS[name]}")


def _misplaced(name: str) -> InputError:
    return InputError(
        f"{name} stands under [targets], but is one of the format's own names; move it above that line, "
        "or rename the target"
    )


def _numbered(fields: Mapping[str, Any], letter: str) -> list[int]:
    return sorted(int(name[1:]) for name in fields if re.fullmatch(letter + r"\d+", name))


def _input_matrices(fields: Mapping[str, Any], states: int) -> list[Array]:
    numbers = _numbered(fields, "B")
    if "columns" in fields and numbers:
        raise InputError(f"both columns and B{numbers[0]} are given; keep either B1, B2, ... or columns")
    if "columns" in fields:
        B = to_input_matrix("B", _required(fields, "B", "the matrix that columns deals out"), states)
        groups = _column_groups(fields["columns"], B.shape[1])
        _check_followers(len(groups) - 1)
        return [B[:, group] for group in groups]
    if "B" in fields:
        raise InputError(
            "B is given, but not which of its columns are whose; add columns = [[1], [2]] (the leader's "
            'first; for a .mat file, in a TOML file with model = "that file"), or give B1 and B2 instead'
        )
    count = max([2, *numbers])
    _check_followers(count - 1)
    owners = ["the leader", *(f"follower {index}" for index in range(1, count))]
    return [
        to_input_matrix(f"B{k}", _required(fields, f"B{k}", f"the input matrix of {owner}"), states)
        for k, owner in enumerate(owners, 1)
    ]


def _check_followers(count: int) -> None:
    if count > MAX_FOLLOWERS:
        raise InputError(f"there are {count} followers, over the limit of {MAX_FOLLOWERS}; merge some")


def _column_groups(value: Any, available: int) -> list[list[int]]:
    if isinstance(value, np.ndarray):
        value = np.squeeze(value).tolist()
    if not isinstance(value, list | tuple) or len(value) < 2:
        raise InputError(
            "columns must list the leader's columns of B, then each follower's; write [[1, 2], [3]]"
        )
    groups = [to_array("a group in columns", group).ravel().tolist() for group in value]
    used: set[float] = set()
    for column in itertools.chain(*groups):
        if column != int(column) or not 1 <= column <= available:
            raise InputError(
                f"columns names column {column:g}, but B has {available}; count from 1 to {available}"
            )
        if column in used:
            raise InputError(f"columns gives column {column:g} of B out twice; give each to one agent")
        used.add(column)
    return [[int(column) - 1 for column in group] for group in groups]


def _input_weights(fields: Mapping[str, Any], inputs: list[Array]) -> Array:
    last = max(_numbered(fields, "G"), default=0)
    if last > len(inputs):
        raise InputError(
            f"G{last} is given, but there are only {len(inputs)} agents; remove it, or add B{last}"
        )
    edges = np.cumsum([0, *(matrix.shape[1] for matrix in inputs)])
    G = np.zeros((edges[-1], edges[-1]))
    for k, (start, stop) in enumerate(itertools.pairwise(edges), 1):
        value = _required(fields, f"G{k}", f"the weight on the inputs of B{k}")
        G[start:stop, start:stop] = to_psd(f"G{k}", value, int(stop - start), f"the columns of B{k}")
    return G


def _sensor(fields: Mapping[str, Any], states: int) -> tuple[Array, Array]:
    C = to_array("C", fields.get("C", np.eye(states)))
    if C.size == 1:
        C = C.item() * np.eye(states)
    C = C.reshape(-1, 1) if states == 1 and C.ndim == 1 else np.atleast_2d(C)
    if C.shape[1] != states:
        raise InputError(
            f"C is {describe(C.shape)}, expected {states} columns as in A; give one row an output"
        )
    return C, to_psd("V", fields.get("V", 0), len(C), "the rows of C")


def _horizon(value: Any) -> int:
    horizon = to_number("horizon", value)
    if horizon < 1 or horizon != int(horizon):
        raise InputError(f"horizon is {horizon:g}; give a whole number of steps, 1 or more")
    return int(horizon)


def _continuous_step(fields: Mapping[str, Any]) -> float | None:
    time = fields.get("time", "discrete")
    kind = time.strip().lower() if isinstance(time, str) else None
    if kind not in ("continuous", "discrete"):
        raise InputError(f'time is {brief(time)}; write "continuous" or "discrete"')
    if kind == "discrete":
        if "dt" in fields and "time" not in fields:
            warn('dt has no effect, as A and B are taken as discrete; add time = "continuous" or "discrete"')
        return None
    dt = to_number("dt", _required(fields, "dt", "the sampling period of a continuous-time model"))
    if dt <= 0:
        raise InputError(f"dt is {dt:g}; give a sampling period above zero")
    return dt


def _targets(value: Any, states: int) -> dict[str, Array]:
    if not isinstance(value, Mapping):
        raise InputError(
            "targets must give each target a name; write a [targets] table with lines like A = [1, 2]"
        )
    targets = {}
    for key, item in value.items():
        label = str(key).strip()
        # In TOML, a line added at the end of the file lands in this table.
        could_be_target = label.upper() in ("A", "B", "C", "F") and (
            states == 1 or not isinstance(item, int | float)
        )
        if canonical(label) and not could_be_target:
            raise _misplaced(label)
        targets[label] = to_vector(f"the target {brief(label)}", item, states, spread=False)
    return targets
