"""Receiving without going to sleep, while that pays."""

import time

import zmq

from protocol.platform import yield_core

_SPIN_SECONDS = 0.001
_LONGEST_REST = 2048
_NOW = int(zmq.NOBLOCK)


class EagerReceiver:
    """Waking an idle core takes longer than an agent on the same host takes to answer, so this spins first.

    Where spins run out (a slow link, or a busy machine), it blocks instead for ever longer stretches.
    """

    def __init__(self, spin: bool) -> None:
        self._resting = 0.0 if spin else float("inf")
        self._rest = 1.0

    def receive(self, socket: zmq.Socket) -> bytes:
        """Raises zmq.Again after the socket's own timeout."""
        if self._resting > 0:
            self._resting -= 1
            return socket.recv()
        give_up = time.monotonic() + _SPIN_SECONDS
        while time.monotonic() < give_up:
            try:
                frame = socket.recv(_NOW)
            except zmq.Again:
                yield_core()
            else:
                self._rest = self._rest * 0.9 + 0.1
                return frame
        self._resting = self._rest = min(2 * self._rest, _LONGEST_REST)
        return socket.recv()
