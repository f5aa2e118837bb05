"""The names that a scenario may use."""

import difflib
import re
from collections.abc import Mapping
from typing import Any

from protocol.errors import InputError, brief

_FIXED = (
    "A", "B", "F", "Fn", "W", "Sigma0", "X0", "x0", "target_mean", "horizon", "time", "dt",
    "model", "model_path", "columns", "C", "V", "targets",
)  # fmt: skip
_BY_LOWER_CASE = {name.lower().replace("_", ""): name for name in _FIXED}
# What other books and toolboxes call things.
_OTHER_NAMES = {
    "q": "F", "qf": "Fn", "qn": "Fn", "r": "G1", "r1": "G1", "r2": "G2", "g": "G1", "n": "horizon",
    "steps": "horizon", "ts": "dt", "target": "targets",
}  # fmt: skip


def canonical(name: str) -> str | None:
    """The format's spelling of a name in any letter case, or None. Only x0 and X0 differ by case alone."""
    plain = re.sub(r"[_\- ]", "", name.strip())
    if plain in _FIXED:
        return plain
    if re.fullmatch(r"[bg][1-9][0-9]{0,5}", plain, re.IGNORECASE):
        return plain.upper()
    return _BY_LOWER_CASE.get(plain.lower())


def unknown_name(name: str) -> InputError:
    known = {other.lower(): other for other in (*_FIXED, "B1", "B2", "G1", "G2")}
    close = difflib.get_close_matches(name.lower(), known, n=1, cutoff=0.5)
    guess = _OTHER_NAMES.get(name.lower()) or (known[close[0]] if close else None)
    remedy = f"did you mean '{guess}'?" if guess else "remove it; 'launch scenario under' shows every name"
    return InputError(f"unknown name {brief(name)} in the scenario; {remedy}")


def canonical_fields(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Fields that a person wrote, under the format's names. Empty ones (JSON's null) are left out."""
    result: dict[str, Any] = {}
    for written, value in fields.items():
        name = canonical(written)
        if name is None:
            raise unknown_name(written)
        if name in result:
            raise InputError(f"{name} is given twice, once as {brief(written)}; keep one")
        if value is not None:
            result[name] = value
    return result
