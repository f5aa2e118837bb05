"""Saying in which file, or which part of one, a fault lies."""

import contextlib
from collections.abc import Iterator

from protocol.errors import InputError


@contextlib.contextmanager
def blaming(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
