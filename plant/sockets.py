"""The plant's sockets: one that broadcasts, and one for each agent that admits only that agent."""

import errno
import ipaddress
import socket as system

import zmq
from zmq.auth.thread import ThreadAuthenticator

from protocol.errors import InputError, brief, reason
from protocol.keys import PLANT, Keys
from protocol.link import PATIENCE_MS, check_port, endpoint, input_port
from protocol.messages import OVERHEAD_BYTES
from protocol.plan import Plan

_BROADCAST = "broadcast"
_LINGER_MS = 500


class Sockets:
    """Port 0 finds a free range. An agent's line is an XSUB, so the plant can answer that agent alone."""

    def __init__(self, plan: Plan, bind: str, port: int, keys: Keys | None, insecure: bool) -> None:
        self._plan, self._keys = plan, keys
        self.refused_keys: set[str] = set()
        self._host = check_address(plan, bind, port, keys, insecure)
        self._context = zmq.Context()
        self._guard: ThreadAuthenticator | None = None
        self._open: list[zmq.Socket] = []
        try:
            if keys:  # without a handler, CURVE would admit every key
                self._guard = ThreadAuthenticator(self._context)
                self._guard.start()
                for domain in (_BROADCAST, *plan.agents):
                    self._guard.configure_curve_callback(domain, self)
            self.port = self._bind_all(port)
        except BaseException:
            self.close()
            raise
        self.broadcast, *self.lines = self._open

    def callback(self, domain: str, key: bytes) -> bool:
        """Called by the authenticator for each new connection."""
        peers = self._keys.peers if self._keys else {}
        admitted = key.decode() in [peers[name] for name in self._plan.agents if domain in (name, _BROADCAST)]
        if not admitted:
            self.refused_keys.add(domain)
        return admitted

    def close(self) -> None:
        for socket in self._open:
            socket.close()
        if self._guard:
            self._guard.stop()
        self._context.term()

    def _bind_all(self, wanted: int) -> int:
        failure = ""
        for _ in range(1 if wanted else 100):
            number = wanted
            try:
                number = port = self._bind(zmq.XPUB, _BROADCAST, wanted, 0)
                self._open[-1].setsockopt(zmq.XPUB_VERBOSE, 1)
                for index, name in enumerate(self._plan.agents):
                    number = input_port(port, index)
                    self._bind(zmq.XSUB, name, number, self._plan.input_sizes[index])
                    self._open[-1].send(b"\x01")
                return port
            except zmq.ZMQError as error:
                failure = f"the plant cannot listen on {self._host}:{number}: "
                if error.errno == errno.EADDRINUSE:
                    failure += "the port is in use; end what holds it, or choose another --port"
                else:
                    failure += f"{zmq.strerror(error.errno or 0)}; check --bind and --port"
            while self._open:
                self._open.pop().close(linger=0)
        raise InputError(failure)

    def _bind(self, kind: int, domain: str, port: int, numbers: int) -> int:
        if port > 65535:
            raise zmq.ZMQError(errno.EINVAL)
        socket = self._context.socket(kind)
        self._open.append(socket)
        socket.linger = _LINGER_MS
        socket.ipv6 = ":" in self._host
        socket.maxmsgsize = OVERHEAD_BYTES + 8 * numbers
        socket.rcvtimeo = PATIENCE_MS
        if self._keys:
            socket.curve_server, socket.curve_secretkey = True, self._keys.secret.encode()
            socket.zap_domain = domain.encode()
        socket.bind(endpoint(self._host, port))
        return int(socket.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2])


def check_address(plan: Plan, bind: str, port: int, keys: Keys | None, insecure: bool) -> str:
    """The numeric address to bind, if binding it is safe."""
    check_port(port, len(plan.agents), lowest=0)
    if keys:
        keys.check(PLANT, plan.agents)
    try:
        found = system.getaddrinfo("0.0.0.0" if bind == "*" else bind.strip("[]"), None)
    except (OSError, ValueError) as error:
        raise InputError(f"--bind is {brief(bind)}: {reason(error)}; give an address of this host") from None
    host = str(min(found, key=lambda entry: entry[0] != system.AF_INET)[4][0])
    if not (keys or insecure or ipaddress.ip_address(host).is_loopback):
        raise InputError(
            f"binding {bind} without keys would let anyone on the network steer the plant; make keys with "
            "'launch keys' and pass --key, or accept the risk with --insecure"
        )
    return host
