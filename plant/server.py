"""The lock-step server: broadcast a state, wait for one input from every agent, move."""

import contextlib
import math
import secrets
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import numpy as np
import zmq

from plant.clock import Clock
from plant.dynamics import Dynamics
from plant.eager import EagerReceiver
from plant.record import Record
from plant.sockets import Sockets
from protocol.errors import RunError, reason, warn
from protocol.keys import PLANT, Keys
from protocol.link import DEFAULT_PORT, LOOPBACK, Deadlines
from protocol.messages import (
    End,
    Hello,
    Input,
    Refuse,
    State,
    StepFrames,
    VectorCheck,
    Welcome,
    decode,
    encode,
)
from protocol.plan import Plan
from protocol.progress import Progress, no_progress

_FLUSH_SECONDS = 0.05
_CATCH_UP_BYTES = 2**16


class PlantServer:
    """Binds when made; use it as a context manager. `folder`, if given, must exist and receives the logs.

    What it broadcasts depends on the dynamics alone. Whatever an agent asks for is answered on that
    agent's own line, so one agent cannot make the plant say anything to another.
    """

    def __init__(
        self,
        plan: Plan,
        dynamics: Dynamics,
        *,
        bind: str = LOOPBACK,
        port: int = DEFAULT_PORT,
        keys: Keys | None = None,
        insecure: bool = False,
        deadlines: Deadlines | None = None,
        period: float | None = None,
        folder: Path | None = None,
    ) -> None:
        plan.require_runnable()
        self._plan, self._dynamics, self._deadlines = plan, dynamics, deadlines or Deadlines()
        self._agents, self._has_sensor = plan.agents, plan.has_sensor
        self._clock = None if period is None else Clock(period)
        self.record = Record(plan, folder)
        self._run = secrets.token_hex(8)
        self._is_state = VectorCheck(plan.outputs)
        self._is_input = [VectorCheck(size) for size in plan.input_sizes]
        self._latest = -1
        self._inputs = self._earlier_inputs = [b""] * len(self._agents)
        self._progress_of = [-1] * len(self._agents)  # the `seen` of each agent's furthest hello
        self._listening: set[str] = set()
        self._turned_away: dict[str, str] = {}
        self._late = ""
        self._sockets = Sockets(plan, bind, port, keys, insecure)
        self.port = self._sockets.port
        self._poller = zmq.Poller()
        for socket in (self._sockets.broadcast, *self._sockets.lines):
            self._poller.register(socket, zmq.POLLIN)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self._sockets.close()

    @property
    def overruns(self) -> int:
        """Steps that missed their tick of the period."""
        return self._clock.overruns if self._clock else 0

    def run(self, progress: Progress = no_progress) -> None:
        ending = End(self._run, "failed", PLANT)
        try:
            with np.errstate(all="ignore"):
                self._run_steps(progress)
            ending = End(self._run, "done", "")
        except KeyboardInterrupt:
            ending = End(self._run, "interrupted", PLANT)
            raise
        finally:
            self._sockets.broadcast.send(
                encode(End(self._run, "timeout", self._late) if self._late else ending)
            )
            with contextlib.suppress(RunError):  # the first failure is the one to tell
                self.record.flush()

    def _run_steps(self, progress: Progress) -> None:
        horizon, record, next_flush = self._plan.horizon, self.record, 0.0
        self._wait(lambda i: self._progress_of[i] >= 0 and self._agents[i] in self._listening, "start")
        states, send = StepFrames(State, self._run, self._plan.outputs), self._sockets.broadcast.send
        times: Any = record.times.data
        receive = EagerReceiver(spin=self._clock is None).receive
        lines = [
            (index, line, StepFrames(Input, self._run, size).values)
            for index, (line, size) in enumerate(
                zip(self._sockets.lines, self._plan.input_sizes, strict=True)
            )
        ]
        for t in range(horizon + 1):
            if self._clock:
                self._idle_until(self._clock.next_tick(time.monotonic()))
            values = self._observe(t)
            send(states.frame(t, values))
            now = times[t] = time.monotonic()
            record.observations.add(values)
            self._latest, self._earlier_inputs = t, self._inputs
            inputs = self._inputs = [b""] * len(lines)
            if now > next_flush or t == horizon:
                record.flush()
                progress("steps", t, horizon)
                next_flush = now + _FLUSH_SECONDS
            if t == horizon:
                break
            # Each input is nearly always the next frame on its line, and a poll costs as much as the maths.
            try:
                for index, line, expected in lines:
                    frame = receive(line)
                    inputs[index] = expected(frame, t)
                    if not inputs[index]:
                        self._on_frame(index, frame)
            except zmq.Again:
                pass
            if not all(inputs):
                self._wait(lambda i: bool(self._inputs[i]), "step")
            self._apply(t, b"".join(inputs))
        self._wait(lambda i: self._progress_of[i] > horizon, "step")

    def _observe(self, t: int) -> bytes:
        try:
            values = np.asarray(self._dynamics.observe(), float).tobytes()
            if self._has_sensor and hasattr(self._dynamics, "state"):
                state = np.asarray(self._dynamics.state, float).reshape(self._plan.states)
                self.record.true_states.add(state.tobytes())
        except Exception as error:
            raise _dynamics_failed(t, error) from error
        if not self._is_state(values):
            raise RunError(
                f"the plant's observation at step {t} is not {self._plan.outputs} finite numbers; "
                "check that the dynamics match the plan and do not diverge"
            )
        return values

    def _apply(self, t: int, inputs: bytes) -> None:
        self.record.inputs.add(inputs)
        try:
            self._dynamics.apply(np.frombuffer(inputs))
        except Exception as error:
            raise _dynamics_failed(t, error) from error

    def _wait(self, is_ready: Callable[[int], bool], deadline: str) -> None:
        seconds = getattr(self._deadlines, deadline)
        give_up = time.monotonic() + seconds
        while late := [name for i, name in enumerate(self._agents) if not is_ready(i)]:
            if time.monotonic() > give_up:
                self._late = late[0]
                raise self._timeout(late, deadline, seconds)
            self.record.flush()
            self._serve(_FLUSH_SECONDS)

    def _idle_until(self, moment: float) -> None:
        # A poll is only good to a millisecond, so a sleep does the last of the wait.
        while (left := moment - time.monotonic()) > 0.003:
            self._serve(min(left - 0.002, _FLUSH_SECONDS))
        time.sleep(max(moment - time.monotonic(), 0))

    def _serve(self, seconds: float) -> None:
        """Handle one frame from each socket that has any."""
        for socket, _ in self._poller.poll(math.floor(seconds * 1000)):
            frame = socket.recv()
            if socket is not self._sockets.broadcast:
                self._on_frame(self._sockets.lines.index(socket), frame)
            elif frame[:1] == b"\x01" and (name := frame[1:].decode(errors="replace")) in self._agents:
                self._listening.add(name)

    def _on_frame(self, index: int, frame: bytes) -> None:
        message = decode(frame)
        if type(message) is Input:
            due = message.run == self._run and message.step == self._latest >= 0 and not self._inputs[index]
            if due and self._is_input[index](message.values):
                self._inputs[index] = message.values
        elif type(message) is Hello:
            self._sockets.lines[index].send(encode(self._answer(index, message)))

    def _answer(self, index: int, hello: Hello) -> Welcome | Refuse:
        name, latest, first = self._agents[index], self._latest, hello.seen
        objections = {
            "plan": hello.fingerprint != self._plan.fingerprint,
            "name": hello.name != name,
            "run": hello.run not in ("", self._run),
            # A restarted leader with another target would silently corrupt the run.
            "history": not 0 <= first <= latest + 1
            or (first == latest and hello.last_input != self._earlier_inputs[index]),
        }
        objection = next((key for key, holds in objections.items() if holds), None)
        if objection:
            if name not in self._turned_away:
                warn(f"the plant turned away a {name} with another {objection}; it waits for the right one")
            self._turned_away[name] = objection
            return Refuse(self._run, hello.ticket, objection)
        if hello.run:
            self._progress_of[index] = max(self._progress_of[index], first)
        # The latest state is held back until the hello before it has passed the check above.
        most = max(1, _CATCH_UP_BYTES // self._is_state.nbytes)
        stop = latest + 1 if first == latest else min(latest, first + most)
        return Welcome(self._run, latest, first, self.record.observations.rows(first, max(stop, 0)).tobytes())

    def _timeout(self, late: list[str], deadline: str, seconds: float) -> RunError:
        what = "did not join" if self._latest < 0 else f"did not answer step {self._latest}"
        hint = ""
        if late[0] in self._turned_away:
            hint = f" (one with another {self._turned_away[late[0]]} was turned away)"
        elif late[0] in self._sockets.refused_keys:
            hint = " (one with a wrong key was turned away)"
        return RunError(
            f"the {' and the '.join(late)} {what} within {seconds:g} s{hint}; "
            f"check that it runs and can reach the plant, or raise --{deadline}-timeout"
        )


def _dynamics_failed(step: int, error: Exception) -> RunError:
    return RunError(
        f"the plant's dynamics failed at step {step} with {type(error).__name__}: {reason(error)}; "
        "mend them and run again"
    )
