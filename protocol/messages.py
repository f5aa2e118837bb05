"""The wire format: one msgpack array a frame. docs/wire-protocol.md is its specification."""

import math
import struct
from typing import NamedTuple

import msgpack

WIRE_VERSION = 1
# Room for everything in a message but its numbers, and for CURVE's handshake.
OVERHEAD_BYTES = 4096


class State(NamedTuple):
    """Plant to all."""

    run: str
    step: int
    values: bytes


class End(NamedTuple):
    """Plant to all."""

    run: str
    outcome: str  # done, timeout, interrupted or failed
    party: str


class Input(NamedTuple):
    """Agent to plant."""

    run: str
    step: int
    values: bytes


class Hello(NamedTuple):
    """Agent to plant: here I am, and this is how far I have got."""

    run: str  # empty until the agent has learnt it
    name: str
    fingerprint: str
    ticket: str
    seen: int
    last_input: bytes


class Welcome(NamedTuple):
    """Plant to one agent: the past broadcasts that it lacks."""

    run: str
    latest: int  # -1 before the first broadcast
    first: int
    values: bytes


class Refuse(NamedTuple):
    """Plant to one agent."""

    run: str
    ticket: str
    reason: str  # plan, name, run or history


Message = State | End | Input | Hello | Welcome | Refuse
_TYPES = (State, End, Input, Hello, Welcome, Refuse)
_NAMES = {kind: kind.__name__.lower() for kind in _TYPES}
_LAYOUTS: dict[str, tuple[type[Message], tuple[type, ...]]] = {
    name: (kind, (int, str, *kind.__annotations__.values())) for kind, name in _NAMES.items()
}


class Encoder:
    """One for each thread: it reuses its buffer."""

    def __init__(self) -> None:
        self._pack = msgpack.Packer().pack

    def __call__(self, message: Message) -> bytes:
        return self._pack((WIRE_VERSION, _NAMES[type(message)], *message))


def decode(frame: bytes) -> Message | None:
    """The message, or None for anything that is not exactly one."""
    try:
        items = msgpack.unpackb(frame, max_array_len=16, max_map_len=0)
        kind, layout = _LAYOUTS[items[1]]
    except (ValueError, TypeError, LookupError, OverflowError, msgpack.UnpackException):
        return None
    if tuple(map(type, items)) != layout or items[0] != WIRE_VERSION:
        return None
    return tuple.__new__(kind, items[2:])


class VectorCheck:
    """Whether bytes are exactly `size` finite little-endian doubles."""

    def __init__(self, size: int) -> None:
        self.nbytes = 8 * size
        self._unpack = struct.Struct(f"<{size}d").unpack

    def __call__(self, values: bytes) -> bool:
        return len(values) == self.nbytes and all(map(math.isfinite, self._unpack(values)))
