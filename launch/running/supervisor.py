"""Starts the plant and the agents, tells each only what it may know, and leaves none behind."""

import queue
import signal
import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

from launch.running.children import Child, Event
from protocol.errors import InputError, RunError, warn
from protocol.keys import PLANT, make_keys
from protocol.linalg import Array
from protocol.link import Deadlines
from protocol.plan import LEADER, Plan
from protocol.progress import Progress, no_progress

# Seconds for a process to say why it failed, or to end when asked.
_GRACE = 2.0


def run_processes(
    plan: Plan,
    folder: Path,
    *,
    target: Array,
    seed: int,
    deadlines: Deadlines,
    period: float | None = None,
    dynamics: str | None = None,
    progress: Progress = no_progress,
) -> dict[str, dict[str, Any]]:
    """Each process's own result, by its name. The plant writes its logs into `folder`."""
    private: dict[str, dict[str, Any]] = {name: {"index": index} for index, name in enumerate(plan.agents)}
    private[LEADER] = {"target": target.tolist()}
    private[PLANT] = {"seed": seed, "folder": str(folder), "period": period, "dynamics": dynamics}
    supervisor = _Supervisor(plan, private, deadlines, progress)
    try:
        return supervisor.run()
    finally:
        supervisor.end_all()


class _Supervisor:
    def __init__(
        self, plan: Plan, private: dict[str, dict[str, Any]], deadlines: Deadlines, progress: Progress
    ) -> None:
        self._plan, self._private, self._deadlines, self._progress = plan, private, deadlines, progress
        self._keys, self._plan_bytes = make_keys(plan.agents), plan.to_bytes()
        self._events: queue.Queue[Event] = queue.Queue()
        self._children: dict[str, Child] = {}
        self._results: dict[str, dict[str, Any]] = {}

    def run(self) -> dict[str, dict[str, Any]]:
        for name in (PLANT, *self._plan.agents):
            module = name if name in (PLANT, LEADER) else "follower"
            self._children[name] = Child(name, module, self._events, sealed=name != PLANT)
        self._brief(PLANT, port=0)
        # Between the start and the end, the plant and the agents hold each other to their deadlines.
        give_up, late = (
            time.monotonic() + self._deadlines.start,
            "did not start in time; raise --start-timeout",
        )
        while waiting := [name for name in self._children if name not in self._results]:
            event = self._next_event(give_up)
            if event is None:
                raise RunError(f"the {waiting[0]} {late}, or check that it is not stopped")
            child, report = event
            if "port" in report:
                for name in self._plan.agents:
                    self._brief(name, report["port"])
                give_up = float("inf")
            elif "progress" in report:
                self._progress("steps", report["progress"], self._plan.horizon)
            elif "warning" in report:
                warn(report["warning"])
            elif "result" in report:
                self._results[child.name] = report["result"]
                give_up = time.monotonic() + self._deadlines.step + 2 * _GRACE
                late = "did not finish in time; raise --step-timeout"
            elif child.name not in self._results:
                raise self._root_cause(child, report)
        return self._results

    def end_all(self) -> None:
        for child in self._children.values():
            if child.name not in self._results:
                child.ask_to_end()
        give_up = time.monotonic() + _GRACE
        for child in self._children.values():
            child.reap(give_up - time.monotonic())

    def _brief(self, name: str, port: int) -> None:
        deadlines = self._deadlines
        if name != PLANT:  # the plant's deadline comes first, as only it can tell who is late
            deadlines = Deadlines(deadlines.start + _GRACE, deadlines.step + _GRACE / 4)
        common = {"port": port, "keys": asdict(self._keys[name]), "deadlines": asdict(deadlines)}
        self._children[name].brief(common | self._private[name], self._plan_bytes)

    def _next_event(self, give_up: float) -> Event | None:
        while True:
            try:
                return self._events.get(timeout=0.1)
            except queue.Empty:
                if time.monotonic() > give_up:
                    return None

    def _root_cause(self, child: Child, report: dict[str, Any]) -> InputError | RunError:
        """An agent may only be echoing the plant's failure, and then the plant's own account is better."""
        give_up = time.monotonic() + _GRACE
        while report.get("echo") and (event := self._next_event(give_up)):
            if event[0].name == PLANT and event[1].keys() & {"error", "exit"}:
                child, report = event
        if "error" in report:
            return (InputError if report["status"] == InputError.exit_status else RunError)(report["error"])
        status = report["exit"]
        how = (
            f"was killed by signal {-status} ({signal.strsignal(-status)})"
            if status < 0
            else f"exited with status {status}"
        )
        words = f" ({child.last_words})" if child.last_words else ""
        return RunError(
            f"the {child.name} {how}{words}; any log so far still replays, so check the cause and run again"
        )
