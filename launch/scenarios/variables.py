"""Finding our names among the variables of a saved workspace, and ignoring the rest."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from launch.scenarios.names import basic_name as canonical
from launch.scenarios.values import check_side
from protocol.errors import InputError, brief, warn


@dataclass(frozen=True)
class Variable:
    shape: tuple[int, ...]
    read: Callable[[], Any]  # gives a value, a Tree for a struct, or Unreadable
    is_struct: bool = False

    def value(self, name: str) -> Any:
        check_side(name, self.shape)
        value = self.read()
        if isinstance(value, Unreadable):
            raise InputError(
                f"{name} is a MATLAB object, which only MATLAB can read; save it as a plain matrix, "
                "or as text in single quotes"
            )
        if isinstance(value, dict) and self.is_struct:
            return {key: item.value(f"{name}.{key}") for key, item in value.items()}
        return (
            value.item()
            if isinstance(value, np.ndarray) and value.dtype.kind == "U" and value.size == 1
            else value
        )


class Unreadable:
    """A MATLAB object, such as an ss model or a string."""


Tree = dict[str, Variable]


def model_fields(tree: Tree, path: str | None) -> dict[str, Any]:
    """A, and B or B1, B2, ..."""
    names = _known_names(_find_struct(tree, path))
    return {name: item.value(name) for name, item in names.items() if re.fullmatch(r"A|B\d*", name)}


def scenario_fields(tree: Tree) -> dict[str, Any]:
    has_model = any(canonical(name) == "model" and not item.is_struct for name, item in tree.items())
    names = _known_names(tree if has_model else _find_struct(tree, None))
    # A workspace often holds things that merely share a name with ours.
    for name in ("time", "model", "model_path"):
        if name in names and not _is_text(name, names[name]):
            del names[name]
    if "B1" in names and "columns" not in names:
        names.pop("B", None)
    if "C" in names and "V" not in names:
        del names["C"]
        if "B" not in names or "columns" in names:
            warn("C is ignored, as the file has no V; add V (0 for no noise) to make C the agents' sensor")
    return {name: item.value(name) for name, item in names.items()}


def _is_text(name: str, variable: Variable) -> bool:
    if max(variable.shape, default=0) > 500 or (variable.is_struct and name != "time"):
        return False
    return isinstance(variable.value(name), str)


def _known_names(tree: Tree) -> Tree:
    """The exact spelling wins: `w` beside `W` is some other variable."""
    found = {name: item for written, item in tree.items() if (name := canonical(written))}
    found |= {name: item for name, item in tree.items() if canonical(name) == name}
    # A lone lower-case v or c is a velocity or a constant far more often than a sensor.
    if not {"C", "V"} <= found.keys():
        found = {name: item for name, item in found.items() if name not in ("C", "V") or name in tree}
    return found


def _has_model(tree: Tree) -> bool:
    return "A" in (names := _known_names(tree)) and bool(names.keys() & {"B", "B1"})


def _structs(tree: Tree, prefix: str = "") -> Iterator[tuple[str, Tree | Unreadable]]:
    for name, item in tree.items():
        if item.is_struct and isinstance(value := item.read(), dict | Unreadable):
            yield prefix + name, value
            if isinstance(value, dict):
                yield from _structs(value, f"{prefix}{name}.")


def _find_struct(tree: Tree, path: str | None) -> Tree:
    if path is None and _has_model(tree):
        return tree
    structs = dict(_structs(tree))
    if path is not None:
        if path not in structs:
            found = ", ".join(map(brief, list(structs)[:8])) or "none"
            raise InputError(f"model_path {brief(path)} is not a struct here; choose from: {found}")
        structs = {path: structs[path]}
    models = {name: value for name, value in structs.items() if isinstance(value, dict) and _has_model(value)}
    if len(models) == 1:
        return next(iter(models.values()))
    if models:
        raise InputError(
            f"several structs hold A and B ({', '.join(map(brief, list(models)[:8]))}); "
            "name one with model_path, beside model in a TOML file"
        )
    for name, value in structs.items():
        if isinstance(value, Unreadable):
            raise InputError(
                f"{name} is a MATLAB object (such as ss), which only MATLAB reads; save its matrices with: "
                f"[A, B] = ssdata({name}); save('plant.mat', 'A', 'B')"
            )
    if path is None and "A" in _known_names(tree):
        return tree
    found = ", ".join(map(brief, list(tree)[:8])) or "nothing"
    raise InputError(
        f"there is no A and B in {path or 'the file'} (found: {found}); save them under those names"
    )
