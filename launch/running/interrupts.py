"""Ctrl-C as a request to stop, for runs that have no other end."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any

from protocol.platform import END_SIGNALS


@contextlib.contextmanager
def deferred_interrupt(wanted: bool, *, raise_first: bool = False) -> Iterator[Callable[[], bool]]:
    """Inside, Ctrl-C and SIGTERM break off nothing. The function that it gives says whether one has come.

    Those that follow the first are dropped: `timeout` and `make` pass one on twice. With `raise_first`,
    the first is a KeyboardInterrupt as usual.
    """
    asked = False
    earlier: dict[int, Any] = {}

    def note(number: int, frame: FrameType | None) -> None:
        nonlocal asked
        if not asked:
            asked = True
            with contextlib.nullcontext() if raise_first else contextlib.suppress(KeyboardInterrupt):
                earlier[number](number, frame)  # which learns that the signal has been heard

    if wanted and threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, *END_SIGNALS):
            if callable(handler := signal.getsignal(number)):
                earlier[number] = handler
                signal.signal(number, note)
    try:
        yield lambda: asked
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
