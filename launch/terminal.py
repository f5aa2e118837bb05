"""What the commands print: messages and progress on standard error, results on standard output."""

import contextlib
import json
import os
import sys
import textwrap
import threading
import unicodedata
from collections.abc import Iterator, Sequence
from typing import Any

import click

from protocol.progress import Progress, no_progress

WIDTH = 100  # of a line of running text
GAP = "   "  # between two columns
_BAR, _COUNTER = "{desc} {bar:24} {n_fmt}/{total_fmt} [{elapsed}]", "{desc} {n:,} [{elapsed}]"
# Twice a second, so that the clock skips none.
_TICK_SECONDS = 0.5


def printable(text: str) -> str:
    """A user's text with its newlines and escape codes spelt out, so that it stays on its line."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def clear_line() -> None:
    """Wipe any progress bar."""
    if sys.stderr.isatty():
        click.echo("\r\x1b[K", err=True, nl=False)


def say(kind: str, message: str) -> None:
    clear_line()
    click.echo(f"{kind}: {printable(message)}", err=True)


def show(*lines: str) -> None:
    click.echo("\n".join(map(printable, lines)))


def wrapped(text: str, indent: int = 0) -> list[str]:
    margin = " " * indent
    return textwrap.wrap(text, WIDTH, initial_indent=margin, subsequent_indent=margin, break_on_hyphens=False)


def to_json(content: Any, indent: int | None = None) -> str:
    return json.dumps(content, default=lambda array: array.tolist(), allow_nan=False, indent=indent)


def show_json(content: dict[str, Any]) -> None:
    click.echo(to_json(content))


def number(value: float | None, digits: int = 5) -> str:
    if value is None:
        return "-"
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e9 else f"{value + 0.0:.{digits}g}"


def percent(share: float) -> str:
    if 0 < share < 1e-4:
        return "under 0.01%"
    if 0.995 <= share < 1:
        return "over 99%"
    return f"{100 * share:,.0f}%" if abs(share) >= 0.1 else f"{100 * share:.2g}%"


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def table(rows: Sequence[Sequence[str]], text_columns: Sequence[int] = (0,)) -> list[str]:
    """Aligned lines: text to the left, numbers to the right."""
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]

    def pad(index: int, cell: str) -> str:
        space = " " * (widths[index] - _width(cell))
        return cell + space if index in text_columns else space + cell

    return ["  " + GAP.join(pad(index, cell) for index, cell in enumerate(row)).rstrip() for row in rows]


def _width(text: str) -> int:
    """In a terminal's columns, of which a Chinese letter takes two and an accent none."""
    letters = [letter for letter in printable(text) if unicodedata.category(letter) != "Mn"]
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in letters)


def state_table(
    columns: dict[str, Sequence[float]],
    names: Sequence[str] | None = None,
    most: int = 12,
    more: str = " (see --json)",
) -> list[str]:
    """Vectors side by side, one row a state. Without `names`, the states are x1, x2, ..."""
    rows = list(zip(*columns.values(), strict=True))
    labels = names or [f"x{index + 1}" for index in range(len(rows))]
    cells = [
        [label, *(number(value, 4) for value in row)] for label, row in zip(labels, rows[:most], strict=False)
    ]
    rest = [f"  ... and {len(rows) - most} more states{more}"] if len(rows) > most else []
    return table([["", *columns], *cells]) + rest


@contextlib.contextmanager
def progress_bar() -> Iterator[Progress]:
    """One line on a terminal, which follows the task at hand and leaves no trace. Silent elsewhere."""
    if not sys.stderr.isatty():
        yield no_progress
        return
    from tqdm import tqdm

    # tqdm draws nothing on a terminal that gives its size as zero.
    size = {"ncols": (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - 1, "nrows": 24}
    with tqdm(total=1, desc="working", leave=False, miniters=0, bar_format=_BAR, **size) as bar:
        done_with = threading.Event()

        def report(task: str, done: int, total: int) -> None:
            changed = task != bar.desc
            bar.desc, bar.total, bar.n, bar.bar_format = task, total, done, _BAR if total else _COUNTER
            if changed:
                bar.refresh()
            bar.update(0)

        def keep_time() -> None:
            """One solve, or one cell of a sweep, may report nothing for minutes."""
            while not done_with.wait(_TICK_SECONDS):
                bar.refresh(nolock=True)  # an interrupt can leave tqdm's lock held

        clock = threading.Thread(target=keep_time, daemon=True)
        clock.start()
        try:
            yield report
        finally:
            done_with.set()
            clock.join()
