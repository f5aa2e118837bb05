"""The plan: every matrix that a run needs, finished offline. It holds no target and no seed."""

import hashlib
import io
import os
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from protocol.archive import read_archive
from protocol.errors import InputError
from protocol.files import replacing
from protocol.limits import MAX_FOLLOWERS, MAX_PLAN_BYTES, check_file
from protocol.linalg import Array

FORMAT_VERSION = 1
LEADER = "leader"


def follower_name(index: int) -> str:
    return "follower" if index == 1 else f"follower{index}"


def agent_names(followers: int) -> list[str]:
    return [LEADER, *(follower_name(index + 1) for index in range(followers))]


@dataclass(frozen=True, eq=False)
class Plan:
    """With n steps, d states, m inputs (l of them the leader's), p outputs, and a prior of rank r.

    The follower's error is x* - x̂_t = root[t] ξ_t, where ξ_t is white and only the leader knows it.
    """

    method: str
    listens: bool  # False where the follower ignores what it could learn of the target
    input_sizes: tuple[int, ...]
    A: Array  # (d, d)
    B: Array  # (d, m)
    C: Array  # (p, d)
    F: Array  # (d, d)
    Fn: Array  # (d, d)
    G: Array  # (m, m)
    x0: Array  # (d,)
    x0_root: Array  # (d, any): a square root of X0
    noise_root: Array  # (d, any): of W
    sensor_root: Array  # (p, any): of V
    target_mean: Array  # (d,)
    target_whitener: Array  # (r, d): x* - target_mean -> ξ_0
    control: Array  # (n, m, 2d + 1): [-K_t, D_t, offset]
    encoder: Array  # (n, l, r): N_t
    decoder: Array  # (n, r, p): y_t -> δ_t
    root: Array  # (n + 1, d, r): a square root of Σ_t
    rescale: Array  # (n, r, r): V_t⁻¹
    state_gain: Array  # (n + 1, d, p) with a sensor, else (0, d, p)
    whitener: Array  # (n, p, p): makes y_t white
    degrees: Array  # (n,): the rank of y_t's covariance

    def __post_init__(self) -> None:
        # One memory layout gives one rounding, whether the plan was just made or loaded.
        for name in _ARRAYS:
            array = np.ascontiguousarray(getattr(self, name), dtype="<f8").view()
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    @property
    def horizon(self) -> int:
        return len(self.control)

    @property
    def states(self) -> int:
        return len(self.A)

    @property
    def outputs(self) -> int:
        return len(self.C)

    @property
    def has_sensor(self) -> bool:
        return len(self.state_gain) > 0

    @property
    def agents(self) -> list[str]:
        return agent_names(len(self.input_sizes) - 1)

    def input_rows(self, agent: int) -> slice:
        """The share of the joint input that belongs to an agent; 0 is the leader."""
        start = sum(self.input_sizes[:agent])
        return slice(start, start + self.input_sizes[agent])

    def error_root(self) -> Array:
        """(n + 1, d, r): square roots of the covariance of the follower's error."""
        return self.root if self.listens else np.broadcast_to(self.root[0], self.root.shape)

    def error_std(self, steps: int | np.ndarray) -> Array:
        """The standard deviation of that error in each state, at one step or several."""
        return np.asarray(np.linalg.norm(self.error_root()[steps], axis=-1))

    def require_runnable(self) -> None:
        require_no_link(self.method)

    @cached_property
    def fingerprint(self) -> str:
        digest = hashlib.sha256(f"{self.method};{int(self.listens)};{list(self.input_sizes)}".encode())
        for name in _ARRAYS:
            array = getattr(self, name)
            digest.update(f";{name}{list(array.shape)}".encode())
            digest.update(array.ravel().data)
        return digest.hexdigest()

    def save(self, path: str | os.PathLike[str]) -> None:
        with replacing(Path(path)) as stream:
            np.savez(stream, **self._entries())

    def to_bytes(self) -> bytes:
        stream = io.BytesIO()
        np.savez(stream, **self._entries())
        return stream.getvalue()

    @classmethod
    def load(cls, source: str | os.PathLike[str] | bytes) -> "Plan":
        """Read a plan from a path, or from the bytes of its file."""
        if not isinstance(source, bytes):
            source = Path(source)
            check_file(source, MAX_PLAN_BYTES, "plan")
        label = source if isinstance(source, Path) else "the plan"
        entries = read_archive(source, MAX_PLAN_BYTES)
        remedy = "make one with: launch design --out plan.npz"
        try:
            version = int(entries["format_version"].item())
            if version > FORMAT_VERSION:
                raise InputError(f"{label} has plan format {version}, which is newer than this; upgrade")
            plan = cls(
                method=str(entries["method"]),
                listens=bool(entries["listens"]),
                input_sizes=tuple(int(size) for size in entries["input_sizes"]),
                **{name: entries[name] for name in _ARRAYS},
            )
            sound = plan.fingerprint == str(entries["fingerprint"]) and plan.is_sound()
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, IndexError, OverflowError):
            raise InputError(f"{label} is not a plan; {remedy}") from None
        if not sound:
            raise InputError(f"{label} was damaged or edited after it was made; {remedy}")
        return plan

    def is_sound(self) -> bool:
        """Whether the shapes agree and every number is finite."""
        n, d, p, r = self.horizon, self.states, self.outputs, len(self.target_whitener)
        m = sum(self.input_sizes)
        shapes = {
            "A": (d, d), "B": (d, m), "C": (p, d), "F": (d, d), "Fn": (d, d), "G": (m, m), "x0": (d,),
            "x0_root": (d, self.x0_root.shape[-1]), "noise_root": (d, self.noise_root.shape[-1]),
            "sensor_root": (p, self.sensor_root.shape[-1]), "target_mean": (d,), "target_whitener": (r, d),
            "control": (n, m, 2 * d + 1), "encoder": (n, self.input_sizes[0], r), "decoder": (n, r, p),
            "root": (n + 1, d, r), "rescale": (n, r, r), "whitener": (n, p, p), "degrees": (n,),
            "state_gain": (n + 1, d, p) if self.has_sensor else (0, d, d),
        }  # fmt: skip
        arrays = [(getattr(self, name), shape) for name, shape in shapes.items()]
        return (
            2 <= len(self.input_sizes) <= MAX_FOLLOWERS + 1
            and min(n, *self.input_sizes) > 0
            and all(array.shape == shape and np.isfinite(array).all() for array, shape in arrays)
        )

    def _entries(self) -> dict[str, Any]:
        entries = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        return {"format_version": FORMAT_VERSION, "fingerprint": self.fingerprint, **entries}


_ARRAYS = tuple(entry.name for entry in fields(Plan) if entry.type is Array)


def require_no_link(method: str) -> None:
    if method == "explicit":
        raise InputError(
            "the method 'explicit' needs a link that tells the follower the target, and a run has none; "
            "choose another method, or see its cost with: launch compare"
        )
