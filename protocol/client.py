"""The socket loop around an agent. Its only two connections both lead to the plant."""

import contextlib
import math
import secrets
import time

import numpy as np
import zmq

from protocol.agent import Agent
from protocol.errors import InputError, RunError, brief
from protocol.keys import PLANT, Keys
from protocol.link import DEFAULT_PORT, LOOPBACK, PATIENCE_MS, Deadlines, check_port, endpoint, input_port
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
from protocol.progress import Progress, no_progress

# Seconds that a finished agent keeps confirming the last state to a plant that has gone quiet.
_FAREWELL = 2.0
_REFUSALS = {
    "plan": "it has another plan than the plant; give every process the same plan file",
    "name": "that port belongs to another agent; give every process the plant's --port",
    "run": "it belongs to an earlier run, and the plant has been restarted; restart it too",
    "history": "its inputs differ from its earlier ones; restart it with the same target, on the same host",
}


class EndedByPlantError(RunError):
    """The plant broadcast that the run is over, before its last step."""


def run_agent(
    agent: Agent,
    host: str = LOOPBACK,
    port: int = DEFAULT_PORT,
    *,
    keys: Keys | None = None,
    deadlines: Deadlines | None = None,
    progress: Progress = no_progress,
) -> None:
    """Drive a fresh agent through the plant's run, catching up first if that has already begun."""
    check_port(port, len(agent.plan.agents), lowest=1)
    if keys:
        keys.check(agent.name, [PLANT])
    context = zmq.Context()
    try:
        with np.errstate(all="ignore"):
            _Client(context, agent, host, port, keys, deadlines or Deadlines(), progress).run()
    finally:
        context.destroy()


class _Client:
    def __init__(
        self,
        context: zmq.Context,
        agent: Agent,
        host: str,
        port: int,
        keys: Keys | None,
        deadlines: Deadlines,
        progress: Progress,
    ) -> None:
        self._agent, self._deadlines, self._progress = agent, deadlines, progress
        self._address, self._has_keys = f"{host}:{port}", keys is not None
        self._states, self._line = context.socket(zmq.SUB), context.socket(zmq.XPUB)
        self._states.rcvtimeo = PATIENCE_MS
        self._states.subscribe(b"")
        self._states.subscribe(agent.name.encode())  # matches no message: it tells the plant who listens
        self._line.setsockopt(zmq.XPUB_VERBOSE, 1)
        self._poller = zmq.Poller()
        for socket, number in ((self._states, port), (self._line, input_port(port, agent.index))):
            # Set before connecting: set only at closing, term() can hang after a dropped connection.
            socket.linger = 0
            socket.ipv6 = ":" in host
            socket.reconnect_ivl = PATIENCE_MS
            # After a network fault that closes nothing, only a missed probe makes an idle SUB reconnect.
            socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, 1
            socket.tcp_keepalive_intvl, socket.tcp_keepalive_cnt = 1, 5
            if keys:
                socket.curve_secretkey, socket.curve_publickey = keys.secret.encode(), keys.public.encode()
                socket.curve_serverkey = keys.peers[PLANT].encode()
            try:
                socket.connect(endpoint(host, number))
            except zmq.ZMQError:
                raise InputError(f"--host is {brief(host)}; give the plant's name or address alone") from None
            self._poller.register(socket, zmq.POLLIN)
        self._is_state = VectorCheck(agent.plan.outputs)
        self._is_input = VectorCheck(agent.plan.input_sizes[agent.index])
        self._inbox, self._outbox = agent.observation.data.cast("B"), agent.input.data.cast("B")
        self._horizon = agent.plan.horizon
        self._ticket = secrets.token_hex(8)
        self._run = ""
        self._seen = 0
        self._last_input = b""
        self._admitted = False  # the plant has checked this agent's past, so it may act on broadcasts
        self._released = False

    def run(self) -> None:
        while not self._released:
            self._recover()
            if self._admitted and not self._released:
                self._keep_step()

    def _keep_step(self) -> None:
        """The fast path: answer each broadcast, for as long as it is the one expected and comes in time."""
        agent, horizon, receive, send = self._agent, self._horizon, self._states.recv, self._line.send
        states = StepFrames(State, self._run, agent.plan.outputs)
        inputs = StepFrames(Input, self._run, len(agent.input))
        self._progress("steps", min(self._seen, horizon), horizon)
        with contextlib.suppress(zmq.Again):
            while (step := self._seen) <= horizon:
                frame = receive()
                values = states.values(frame, step)
                if not values or step == horizon:
                    if not self._on_broadcast(frame):
                        return
                    continue
                self._inbox[:] = values
                agent.advance()
                self._last_input, self._seen = bytes(self._outbox), step + 1
                send(inputs.frame(step, self._last_input))
                if not step % 64:
                    self._progress("steps", step, horizon)

    def _recover(self) -> None:
        """The slow path: keep telling the plant how far we are, until we are in step with it again."""
        heard, next_hello, before = time.monotonic(), 0.0, self._seen
        finished = before > self._horizon
        while not self._released:
            now = time.monotonic()
            if now >= next_hello:
                self._hello()
                next_hello = now + PATIENCE_MS / 1000
            ready = dict(self._poller.poll(math.ceil((next_hello - now) * 1000)))
            if self._states in ready and self._on_broadcast(self._states.recv()):
                return
            if self._line in ready and self._on_reply(self._line.recv()):
                heard = time.monotonic()
                if self._admitted and self._seen > before:
                    return
            limit = _FAREWELL if finished else self._deadlines.step if self._run else self._deadlines.start
            if now - heard > limit:
                if not finished:
                    raise self._silence(limit)
                self._released = True

    def _hello(self) -> None:
        if self._last_input and not self._is_input(self._last_input):
            raise RunError(
                f"the {self._agent.name}'s input overflowed at step {self._seen - 1}; check the plant's model"
            )
        if self._admitted and self._last_input:
            self._line.send(encode(Input(self._run, self._seen - 1, self._last_input)))
        name, plan = self._agent.name, self._agent.plan.fingerprint
        self._line.send(encode(Hello(self._run, name, plan, self._ticket, self._seen, self._last_input)))

    def _on_broadcast(self, frame: bytes) -> bool:
        """Whether it was the state that we were waiting for."""
        message = decode(frame)
        if message is None or message.run != self._run:
            return False
        if type(message) is State:
            due = self._admitted and message.step == self._seen <= self._horizon
            if due and self._is_state(message.values):
                self._take(message.values, answer=True)
                return True
        elif type(message) is End:
            if self._seen <= self._horizon:
                raise self._ended(message)
            self._released = True
        return False

    def _on_reply(self, frame: bytes) -> bool:
        """Whether it was a welcome from our plant."""
        if frame == b"\x01":  # the plant has just connected, so a hello will no longer be dropped
            self._hello()
        message = decode(frame)
        if type(message) is Refuse and message.ticket == self._ticket:
            why = _REFUSALS.get(message.reason, "it gave no known reason; check both versions")
            raise (RunError if message.reason == "run" else InputError)(
                f"the plant turned the {self._agent.name} away: {why}"
            )
        if type(message) is not Welcome or not message.run or self._run not in ("", message.run):
            return False
        size, fresh = self._is_state.nbytes, not self._run
        self._run = message.run
        states = [message.values[start : start + size] for start in range(0, len(message.values), size)]
        in_range = message.first + len(states) <= message.latest + 1 <= self._horizon + 1
        if message.first == self._seen and in_range and all(map(self._is_state, states)):
            for values in states:
                self._take(values, answer=self._seen == message.latest)
            self._admitted = self._seen > message.latest
            if fresh or (states and not self._admitted):
                self._hello()
        return True

    def _take(self, values: bytes, answer: bool) -> None:
        step = self._seen
        self._inbox[:] = values
        self._last_input = bytes(self._outbox) if self._agent.advance() else b""
        self._seen = step + 1
        if answer and self._last_input:
            self._line.send(encode(Input(self._run, step, self._last_input)))

    def _silence(self, seconds: float) -> RunError:
        if self._run:
            return RunError(
                f"the plant has been silent for {seconds:g} s at step {max(self._seen - 1, 0)}; "
                "check that it still runs, or raise --step-timeout"
            )
        keys = "that the keys are from one set" if self._has_keys else "whether it wants --key"
        return RunError(
            f"no plant answered at {self._address} within {seconds:g} s; start it, check --host, --port and "
            f"{keys}, or raise --start-timeout"
        )

    def _ended(self, end: End) -> RunError:
        party = end.party if end.party in self._agent.plan.agents else PLANT
        what = {"timeout": f"the {party} did not answer in time", "interrupted": "the plant was interrupted"}
        return EndedByPlantError(
            f"the plant ended the run early: {what.get(end.outcome, f'the {party} failed')}; "
            "see the plant's own message, then start all processes again"
        )
