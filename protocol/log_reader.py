"""Reading a state log: ours, a user's logger's, or one that has been through a spreadsheet."""

import csv
import math
import os
import re
import statistics
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from protocol.errors import InputError, brief, warn
from protocol.files import decode_text
from protocol.limits import MAX_LOG_BYTES, check_file
from protocol.linalg import Array
from protocol.numbers import decimal_mark, parse_marked_number
from protocol.plan import Plan
from protocol.state_log import observation_names

_DELIMITERS = ",;\t| "
_STEP_NAMES = ("t", "step", "k", "time")
_TITLE_LINES = 200
_STARTS_NUMBER = re.compile(r"['\-+\u2212.,]*\d")


@dataclass(frozen=True)
class _Header:
    line: int  # from 1
    delimiter: str
    width: int
    columns: list[int]  # the step's, then each value's
    names: list[str]


def read_state_log(path: str | os.PathLike[str], plan: Plan) -> Array:
    """The broadcasts, one row a step from t = 0. Warns if the log stops before the plan does."""
    path = Path(path)
    check_file(path, MAX_LOG_BYTES, "state log")
    data = path.read_bytes()
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook or an archive, not text; save the log as CSV")
    try:
        rows = parse_state_log(decode_text(data), plan)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if len(rows) <= plan.horizon:
        warn(f"{path} is cut off after step {len(rows) - 1} of {plan.horizon}; replaying up to the cut")
    return rows


def parse_state_log(text: str, plan: Plan) -> Array:
    lines = text.split("\n")
    header = _find_header(lines, plan)
    rows = list(_data_rows(lines, header))
    if rows and rows[-1][0] == len(lines) and _looks_cut(rows, plan):
        rows.pop()
    mark = decimal_mark(cell for _, cells in rows for cell in cells[1:])
    table: dict[int, tuple[int, list[float]]] = {}
    for line, cells in rows:
        step, *values = (
            _number(cell, mark, line, name) for cell, name in zip(cells, header.names, strict=True)
        )
        if step != int(step) or step < 0:
            raise InputError(
                f"row {line} has t = {cells[0]}; t must count the steps 0, 1, 2, ..., not seconds"
            )
        if step in table:
            raise InputError(
                f"row {line} repeats step {step:.0f} of row {table[int(step)][0]}; keep one of them"
            )
        table[int(step)] = line, values
    if not table:
        raise InputError("there is no whole row under the header; the log needs at least step 0")
    for expected, step in enumerate(sorted(table)):
        if step != expected:
            remedy = (
                "the follower needs every step" if expected else "count the steps from 0, the first state"
            )
            raise InputError(f"step {expected} is missing: row {table[step][0]} has step {step}; {remedy}")
        if step > plan.horizon:
            raise InputError(
                f"row {table[step][0]} has step {step}, past the plan's horizon of {plan.horizon}; "
                "use the plan that the run used"
            )
    return np.array([table[step][1] for step in range(len(table))])


def _split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split() if delimiter == " " else line.split(delimiter)
    try:
        return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def _column_name(cell: str) -> str:
    """`X_1 (m)`, `x[1]` and `x1` are one name."""
    name = re.sub(r"[(\[]\s*(\d+)\s*[)\]]", r"\1", cell.lower())
    return re.sub(r"[(\[].*|[\s_#'\"\ufeff\u200b]", "", name)


def _find_header(lines: list[str], plan: Plan) -> _Header:
    wanted = observation_names(plan)
    expected = ",".join(["t", *wanted] if len(wanted) < 5 else ["t", wanted[0], "...", wanted[-1]])
    nearest = 0, f"no row names the columns; add the header {expected}"
    for number, line in enumerate(lines[:_TITLE_LINES], 1):
        for delimiter in _DELIMITERS:
            names = [_column_name(cell) for cell in _split(line.lstrip("#% "), delimiter)]
            letter = "o" if plan.has_sensor and "o1" in names else "x"
            first = 0 if f"{letter}0" in names else 1
            needed = [next((name for name in _STEP_NAMES if name in names), "t")]
            needed += [f"{letter}{first + index}" for index in range(plan.outputs)]
            missing = [name for name in needed if name not in names]
            if missing:
                if len(needed) - len(missing) > max(nearest[0], 1):
                    problem = f"the header in row {number} has no column {missing[0]}"
                    nearest = len(needed) - len(missing), f"{problem}; the plan needs {expected}"
                continue
            if f"{letter}{first + plan.outputs}" in names:
                raise InputError(
                    f"the header in row {number} has more than the plan's {plan.outputs} columns "
                    f"{letter}{first}, ...; use the plan that the run used, or rename the extra ones"
                )
            for name in needed:
                if names.count(name) > 1:
                    raise InputError(f"the header in row {number} has the column {name} twice; keep one")
            return _Header(number, delimiter, len(names), [names.index(name) for name in needed], needed)
    raise InputError(nearest[1])


def _data_rows(lines: list[str], header: _Header) -> Iterator[tuple[int, list[str]]]:
    """Row numbers and the wanted cells, without blank rows, comments, units and a footer."""
    stray: InputError | None = None
    for number, line in enumerate(lines[header.line :], header.line + 1):
        if line.lstrip().startswith("#"):
            continue
        cells = _split(line, header.delimiter)
        chosen = [cells[index].strip() if index < len(cells) else "" for index in header.columns]
        if not _STARTS_NUMBER.match(chosen[0]):
            # Numbers without a step are a footer, such as a total, unless more steps follow.
            if any(map(_STARTS_NUMBER.match, chosen)):
                stray = stray or InputError(
                    f"row {number} has t = {brief(chosen[0])}; give it its step number"
                )
            continue
        if stray:
            raise stray
        if any(cell.strip() for cell in cells[header.width :]):
            raise InputError(
                f"row {number} has {len(cells)} cells under a header of {header.width}; "
                "if its numbers have decimal commas, separate the cells with semicolons"
            )
        yield number, chosen


def _looks_cut(rows: list[tuple[int, list[str]]], plan: Plan) -> bool:
    """For a last row with no newline after it, which may stop in the middle of a number."""
    last = rows[-1][1]
    if len(rows) <= plan.horizon or not all(cell[-1:].isdigit() for cell in last):
        return True
    usual = statistics.median(len(cells[-1]) for _, cells in rows[-20:])
    return usual >= 16 and len(last[-1]) < usual - 6


def _number(cell: str, mark: str, line: int, name: str) -> float:
    value = parse_marked_number(cell, mark)
    if value is None or not math.isfinite(value):
        found = brief(cell) if cell else "nothing"
        style = "1.5" if mark == "." else "1,5, as in the other rows"
        raise InputError(f"row {line} has {found} for {name}; it needs a finite number such as {style}")
    return value
