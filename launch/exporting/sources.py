"""An agent's files. Nothing that a user wrote goes into them: only numbers, and a checked identifier."""

import io
import re
from collections.abc import Mapping
from importlib import resources

import numpy as np

from launch.exporting.tables import Tables

# An `unsigned` holds at least this; a longer plan counts its steps in an `unsigned long`.
_SMALL_COUNT = 65_535
# Characters for each number in a line of the small program's input. A double needs 24.
_NUMBER_WIDTH = 64
_NUMBERS_A_LINE = 4
# A variable of each .mat file, by which a later export knows the file as one of its own.
MAT_MARK = "icoco_fingerprint"


def c_files(tables: Tables, name: str) -> dict[str, str]:
    real, target = tables.table.dtype, tables.target
    steps, rows, columns = tables.table.shape
    largest = np.finfo(real).max
    route_size = target.legs * len(target.mean) if target else 0
    values = {
        "name": name, "NAME": name.upper(), "fingerprint": tables.fingerprint,
        "real": "double" if real == np.float64 else "float",
        "counter": "unsigned" if (tables.horizon or steps) < _SMALL_COUNT else "unsigned long",
        "readings": tables.readings, "inputs": len(tables.least), "memory": len(tables.start),
        "horizon": tables.horizon or 0, "tables": steps, "rows": rows, "columns": columns,
        "table": _blocks(tables.table.reshape(steps, -1), real),
        "largest": _numbers([largest], real), "largest_double": repr(float(largest)),
        "line_length": _NUMBER_WIDTH * (max(tables.readings, route_size) + 4), "route_size": route_size,
        "told_part": " white;" if target else "",
    }  # fmt: skip
    for key, vector in _vectors(tables).items():
        values[key] = _numbers(np.clip(vector, -largest, largest), real)
    if target:
        tolerance, rounding = (_numbers([share], real) for share in tables.target_tolerances)
        values |= {
            "states": len(target.mean), "legs": target.legs, "rank": target.rank,
            "root": _blocks(target.root, real), "whitener": _blocks(target.whitener, real),
            "tolerance": tolerance, "rounding": rounding,
        }  # fmt: skip
    templates = {f"{name}.h": "agent.h", f"{name}.c": "agent.c", "main.c": "main.c", "Makefile": "Makefile"}
    return {file: _render(template, values, tables.features) for file, template in templates.items()}


def footprint(tables: Tables) -> tuple[int, int]:
    """The bytes of the C agent's constants, and of its state on a 32-bit board."""
    size, target = tables.table.itemsize, tables.target
    constants = tables.table.size + sum(map(len, _vectors(tables).values()))
    constants += 2 * target.root.size if target else 0
    return size * constants, size * (sum(tables.table.shape[1:]) + 1)


def mat_files(tables: Tables, name: str) -> dict[str, str | bytes]:
    from scipy.io import savemat

    real, target = tables.table.dtype, tables.target
    content = {
        MAT_MARK: tables.fingerprint, "table": tables.table.transpose(1, 2, 0),
        "memory": tables.start[:, None], "least": tables.least[:, None], "most": tables.most[:, None],
        "readings": float(tables.readings), "horizon": float(tables.horizon or 0), "step": 0.0,
    }  # fmt: skip
    if target:
        content |= {
            "target_mean": target.mean[:, None].astype(real), "target_root": target.root.astype(real),
            "target_whitener": target.whitener.astype(real), "legs": float(target.legs),
            "white": np.zeros((0, 1), real),
        }  # fmt: skip
    stream = io.BytesIO()
    savemat(stream, content)
    tolerance, rounding = tables.target_tolerances
    values = {"name": name, "white_part": " agent.white;" if target else ""}
    step = _render("step.m", values | {"tolerance": tolerance, "rounding": rounding}, tables.features)
    return {f"{name}.mat": stream.getvalue(), f"{name}_step.m": step}


def _vectors(tables: Tables) -> dict[str, np.ndarray]:
    start = np.zeros(tables.table.shape[2])
    start[tables.readings : tables.readings + len(tables.start)], start[-1] = tables.start, 1.0
    vectors = {"start": start, "idle": np.clip(0.0, tables.least, tables.most)}
    if tables.limited:
        vectors |= {"least": tables.least, "most": tables.most}
    return vectors | ({"mean": tables.target.mean} if tables.target else {})


def _numbers(values: np.ndarray | list[float], real: np.dtype) -> str:
    """C literals, with the fewest digits that give the same bits."""
    rounded = np.asarray(values, real)
    texts = [*map(repr, rounded.tolist())] if real == np.float64 else [f"{value!s}f" for value in rounded]
    lines = (", ".join(texts[at : at + _NUMBERS_A_LINE]) for at in range(0, len(texts), _NUMBERS_A_LINE))
    return ",\n     ".join(lines)


def _blocks(rows: np.ndarray, real: np.dtype) -> str:
    return ",\n".join(f"    {{{_numbers(row, real)}}}" for row in rows)


def _render(template: str, values: Mapping[str, object], features: set[str]) -> str:
    """@key@ stands for a value. Lines between `@if feature` and `@end` are kept only with that feature."""
    text = (resources.files(__package__) / "templates" / template).read_text(encoding="ascii")
    text = re.sub(r"@if (\w+)\n(.*?)@end\n", lambda part: part[2] * (part[1] in features), text, flags=re.S)
    return re.sub(r"@(\w+)@", lambda key: str(values[key[1]]), text)
