"""One supervised process: started bare, briefed through a pipe, and heard through another."""

import contextlib
import json
import os
import queue
import subprocess
import sys
import threading
from typing import Any

from launch.threads import ONE_THREAD
from protocol import platform
from protocol.errors import RunError, reason

Event = tuple["Child", dict[str, Any]]

# All that an agent inherits: what Python needs to start, and what decides numpy's rounding.
# Anything else might hold the target; SUDO_COMMAND, for one, holds our whole command line.
_INHERITED = (
    *platform.SYSTEM_VARIABLES, "PYTHONHOME", "PYTHONUSERBASE", "OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE",
    "NPY_DISABLE_CPU_FEATURES",
)  # fmt: skip
# Starting a child opens three pipes, of which two ends stay open.
_FILES_TO_START = 8


def agent_environment() -> dict[str, str]:
    environment = {name: value for name, value in os.environ.items() if name in _INHERITED}
    if os.environ.get("PYTHONPATH"):
        environment["PYTHONPATH"] = os.pathsep.join(
            map(os.path.abspath, os.environ["PYTHONPATH"].split(os.pathsep))
        )
    return environment | ONE_THREAD


class Child:
    """Puts each report on `events`, and last of all {"exit": status}.

    A `sealed` child, an agent, shares no environment, working folder or standard stream with us.
    """

    def __init__(self, name: str, module: str, events: "queue.Queue[Event]", *, sealed: bool) -> None:
        self.name, self._events = name, events
        self.last_words = ""
        platform.allow_open_files(_FILES_TO_START, f"starting the {name}")
        try:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", module],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT if sealed else None,
                env=agent_environment() if sealed else os.environ | ONE_THREAD,
                cwd=platform.ROOT_FOLDER if sealed else None,
                **platform.OWN_GROUP,  # Ctrl-C reaches the supervisor alone, which then ends them all
            )
        except OSError as error:
            raise RunError(f"the {name} could not be started: {reason(error)}; free some resources") from None
        threading.Thread(target=self._listen, daemon=True).start()

    def brief(self, briefing: dict[str, Any], plan: bytes) -> None:
        """In a thread, since a stopped child would block the write."""
        header = json.dumps(briefing | {"plan_bytes": len(plan)}).encode() + b"\n"
        threading.Thread(target=self._write, args=(header, plan), daemon=True).start()

    def ask_to_end(self) -> None:
        """For the plant of an endless run, this is the normal end, and it reports its result."""
        platform.ask_to_end(self.process)

    def reap(self, seconds: float) -> None:
        try:
            self.process.wait(max(seconds, 0))
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        with contextlib.suppress(OSError):
            if self.process.stdin:
                self.process.stdin.close()

    def _write(self, *parts: bytes) -> None:
        with contextlib.suppress(OSError, ValueError):  # it has died, which _listen reports
            if self.process.stdin:
                self.process.stdin.writelines(parts)
                self.process.stdin.flush()

    def _listen(self) -> None:
        with self.process.stdout or open(os.devnull, "rb") as stream:
            for line in stream:
                try:
                    self._events.put((self, dict(json.loads(line))))
                except (ValueError, TypeError):
                    self.last_words = line.decode(errors="replace").strip() or self.last_words
        self._events.put((self, {"exit": self.process.wait()}))
