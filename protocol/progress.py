"""How long work says how far it is."""

from collections.abc import Callable

# (what is being done, how much is done, out of how much: 0 where the work has no known end)
Progress = Callable[[str, int, int], None]


def no_progress(task: str, done: int, total: int) -> None:
    """The default: report nothing."""


def labelled(progress: Progress, label: str) -> Progress:
    """The same reports, as part of a larger task."""
    return lambda task, done, total: progress(f"{label}: {task}", done, total)
