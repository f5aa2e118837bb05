"""Several methods on one scenario: each is designed once, and each kind of warning is given once."""

import re
import warnings
from collections.abc import Iterable
from typing import Any

from protocol.design import METHODS, Design, design
from protocol.errors import InputWarning
from protocol.progress import Progress, labelled
from protocol.scenario import Scenario

# Two warnings are of one kind if they begin with the same words, but for methods' names and numbers.
_PARTICULARS = re.compile("|".join([*METHODS, r"[-+.,e\d]*\d"]))
_OPENING_WORDS = 5


def warning_kind(text: str) -> str:
    return " ".join(_PARTICULARS.sub("", text).split()[:_OPENING_WORDS])


class Designer:
    """Each option in `tuning` goes to the methods that take it."""

    def __init__(self, scenario: Scenario, tuning: dict[str, Any], progress: Progress) -> None:
        self._scenario, self._tuning, self._progress = scenario, tuning, progress
        self._designs: dict[str, Design] = {}
        self._warnings: dict[str, list[Warning | str]] = {}

    def __call__(self, method: str) -> Design:
        if method not in self._designs:
            self._progress(method, 0, 1)
            own = {name: value for name, value in self._tuning.items() if name in METHODS[method].options}
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", InputWarning)
                made = design(self._scenario, method, progress=labelled(self._progress, method), **own)
                _ = made.regret  # which may design the linked team, and so warn of it
            self._designs[method], self._warnings[method] = made, [entry.message for entry in caught]
        return self._designs[method]

    def forget(self, method: str) -> None:
        """A design of a large plant takes gigabytes."""
        self._designs.pop(method, None)

    def warn_of(self, methods: Iterable[str]) -> None:
        """Of several warnings of one kind, the earliest method's is given."""
        kinds: dict[str, Warning | str] = {}
        for message in (message for method in methods for message in self._warnings.pop(method, ())):
            kinds.setdefault(warning_kind(str(message)), message)
        for message in kinds.values():
            warnings.warn(message, stacklevel=2)
