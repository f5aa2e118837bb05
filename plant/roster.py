"""Who has joined the run and how far each has got, and the answers to those who ask."""

import secrets

import numpy as np

from plant.record import Record
from plant.rejoin import Rejoining
from protocol.errors import warn
from protocol.messages import WIRE_VERSIONS, Hello, Input, Refuse, VectorCheck, Welcome, decode, encode
from protocol.plan import AnyPlan

# A welcome holds about this much, so that no answer keeps the plant from the other agents for long.
_CATCH_UP_BYTES = 2**16
# Inputs that differ by less than this share of their size differ by rounding, which needs no warning.
_ROUNDING = 1e-9


class Roster:
    """It does no I/O. Each reply is for the line that the frame came on, and holds only that agent's own."""

    def __init__(self, plan: AnyPlan, last: int | None, record: Record, rejoining: Rejoining) -> None:
        self._plan, self._record, self._rejoining = plan, record, rejoining
        self.names, self.version = plan.agents, plan.format_version
        self.run = secrets.token_hex(8)
        self.latest = -1  # the step of the newest readings
        self.last = last  # the step of the final ones, if that is known
        self.inputs = self.earlier_inputs = [b""] * len(self.names)  # for `latest`, and the step before
        self.turned_away: dict[str, str] = {}
        self.catching_up = 0  # grows whenever an agent that is behind comes closer
        self._is_input = [VectorCheck(size) for size in plan.input_sizes]
        self._seen = [-1] * len(self.names)  # by each agent's furthest hello
        self._nearest = [(-1, 0)] * len(self.names)  # (latest, seen) of each one's best try to catch up
        self._listening: set[int] = set()

    def has_joined(self, agent: int) -> bool:
        return self._seen[agent] >= 0 and agent in self._listening

    def has_answered(self, agent: int) -> bool:
        return bool(self.inputs[agent])

    def has_all(self, agent: int) -> bool:
        """Whether it has shown that it took in the newest readings."""
        return self._seen[agent] > self.latest or self.has_answered(agent)

    def on_subscription(self, frame: bytes, listeners: range) -> None:
        """`listeners` are the agents that the socket is for."""
        self._listening.update(i for i in listeners if frame == b"\x01" + self.names[i].encode())

    def on_frame(self, agent: int, frame: bytes) -> bytes:
        """The reply to a frame on an agent's line; empty if there is none."""
        message = decode(frame, self.version)
        if type(message) is Input:
            due = message.run == self.run and message.step == self.latest >= 0 and not self.inputs[agent]
            if due and self._is_input[agent](message.values):
                self.inputs[agent] = message.values
        elif type(message) is Hello:
            objection = self._objection(agent, message)
            reply = self._refuse(agent, message, objection) if objection else self._welcome(agent, message)
            return encode(reply, self.version)
        elif message is None:
            # An agent with a plan of another format understands only a refusal in its own version.
            for version in WIRE_VERSIONS:
                if type(message := decode(frame, version)) is Hello:
                    return encode(self._refuse(agent, message, "plan"), version)
        return b""

    def notice(self) -> bytes:
        """A welcome that nobody asked for, and that only says where the run stands."""
        return encode(self._reply(self.latest + 1, b""), self.version)

    def _objection(self, agent: int, hello: Hello) -> str:
        if hello.fingerprint != self._plan.fingerprint:
            return "plan"
        if hello.name != self.names[agent]:
            return "name"
        if hello.run not in ("", self.run):
            return "run"
        if not 0 <= hello.seen <= self.latest + 1:
            return "history"
        if hello.seen == self.latest and hello.last_input != self.earlier_inputs[agent]:
            comparable = self.latest > 0 and self._is_input[agent](hello.last_input)
            if not (comparable and self._rejoining.may_differ(agent)):
                return "history"
            claimed, had = np.frombuffer(hello.last_input), np.frombuffer(self.earlier_inputs[agent])
            if np.abs(claimed - had).max() > _ROUNDING * np.abs(had).max():
                cause = " as after a change of target," if agent == 0 else ""
                warn(
                    f"the {hello.name} came back at step {self.latest} with other past inputs than the "
                    f"plant had,{cause} so the run goes on from there with a passing jolt"
                )
        return ""

    def _refuse(self, agent: int, hello: Hello, objection: str) -> Refuse:
        name = self.names[agent]
        if name not in self.turned_away:
            warn(f"the plant turned away a {name} with another {objection}; it waits for the right one")
        self.turned_away[name] = objection
        return Refuse(self.run, hello.ticket, objection)

    def _welcome(self, agent: int, hello: Hello) -> Welcome:
        latest, model = self.latest, self._plan.model
        if hello.run:
            self._seen[agent] = max(self._seen[agent], hello.seen)
        if hello.seen < latest and (latest, hello.seen) > self._nearest[agent]:
            self._nearest[agent] = latest, hello.seen
            self.catching_up += 1
        first = self._rejoining.first_needed(agent, hello.seen, latest)
        # The newest readings are held back until the hello before them has passed the check of its history.
        most = max(1, _CATCH_UP_BYTES // (8 * model.readings(agent)))
        stop = latest + 1 if first == latest else max(min(latest, first + most), 0)
        rows = self._record.observations.rows(first, stop)
        return self._reply(first, rows[:, model.reading_rows(agent)].tobytes())

    def _reply(self, first: int, values: bytes) -> Welcome:
        return Welcome(self.run, self.latest, first, values, -1 if self.last is None else self.last)
