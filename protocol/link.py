"""Where the plant listens, and how long anyone waits."""

import math
from dataclasses import dataclass

from protocol.errors import InputError

LOOPBACK = "127.0.0.1"
DEFAULT_PORT = 5750
# How long a silence lasts before an agent asks again, and before the plant looks at its other lines.
PATIENCE_MS = 50


def endpoint(host: str, port: int) -> str:
    return f"tcp://[{host.strip('[]')}]:{port}" if ":" in host else f"tcp://{host}:{port}"


def input_port(port: int, agent: int) -> int:
    """Broadcasts go out on `port`. The leader's input comes in on the next one, then each follower's."""
    return port + 1 + agent


def check_port(port: int, agents: int, lowest: int) -> None:
    if not lowest <= port <= 65535 - agents:
        raise InputError(
            f"--port is {port}; give {lowest} to {65535 - agents}, as the next {agents} are used too"
        )


@dataclass(frozen=True)
class Deadlines:
    """In seconds. 0 waits for ever, which a debugger needs."""

    start: float = 60.0
    step: float = 10.0

    def __post_init__(self) -> None:
        for name in ("start", "step"):
            seconds = getattr(self, name)
            if not seconds >= 0:
                raise InputError(f"--{name}-timeout is {seconds:g}; give seconds, or 0 to wait for ever")
            object.__setattr__(self, name, seconds or math.inf)
