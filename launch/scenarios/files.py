"""Opening a file of any kind as a tree of variables."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from launch.scenarios.names import basic_name
from launch.scenarios.text import parse_text
from launch.scenarios.variables import Tree, Variable
from protocol.archive import read_archive
from protocol.errors import InputError
from protocol.files import decode_text
from protocol.limits import MAX_SCENARIO_BYTES

BUILTIN = Path(__file__).parent / "builtin"
WORKSPACES = (".mat", ".npz")


def read_text(path: Path) -> dict[str, Any]:
    text = decode_text(path.read_bytes())
    if "\0" in text:
        raise InputError("this is not a text file; a scenario is TOML or JSON, or ends in .mat or .npz")
    return parse_text(text, path.suffix.lower())


@contextlib.contextmanager
def open_variables(path: Path) -> Iterator[Tree]:
    if path.suffix.lower() == ".mat":
        from launch.scenarios.matlab import open_matlab

        with open_matlab(path) as tree:
            yield tree
    elif path.suffix.lower() == ".npz":
        yield _npz_tree(path)
    else:
        yield {name: _constant(value) for name, value in read_text(path).items()}


def _npz_tree(path: Path) -> Tree:
    """An archive is flat, so named targets are the entries `targets.NAME`."""
    arrays = read_archive(
        path,
        MAX_SCENARIO_BYTES,
        lambda name: bool(basic_name(name)) or name.startswith(("targets.", "fingerprint")),
    )
    if "fingerprint" in arrays:
        raise InputError("this is a plan, not a scenario; give the scenario that it was designed from")
    targets = {
        name.partition(".")[2]: arrays.pop(name) for name in list(arrays) if name.startswith("targets.")
    }
    tree = {name: _constant(array) for name, array in arrays.items()}
    return tree | {"targets": _constant(targets)} if targets else tree


def _constant(value: Any) -> Variable:
    return Variable(np.shape(value) if isinstance(value, np.ndarray) else (), lambda: value)
