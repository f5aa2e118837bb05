"""The ways in: a built-in name, a file, or Python objects."""

import contextlib
import difflib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from launch.scenarios.build import build_scenario
from launch.scenarios.names import canonical, canonical_fields
from launch.scenarios.text import parse_text
from launch.scenarios.values import to_number
from launch.scenarios.variables import Tree, Variable, model_fields, scenario_fields
from protocol.archive import read_archive
from protocol.errors import InputError, brief
from protocol.files import decode_text
from protocol.limits import MAX_SCENARIO_BYTES, MAX_TEXT_SCENARIO_BYTES, check_file
from protocol.scenario import Scenario

Source = str | os.PathLike[str]
_BUILTIN = Path(__file__).parent / "builtin"
_WORKSPACES = (".mat", ".npz")


def builtin_scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUILTIN.glob("*.toml"))}


def load_scenario(source: Source, **changes: Any) -> Scenario:
    """A built-in scenario or a TOML, JSON, .mat or .npz file. `changes` replace its values."""
    return scenario_variant(source, read_fields(source), changes)


def make_scenario(model: Any = None, *, name: str = "scenario", **fields: Any) -> Scenario:
    """A scenario from the format's names. `model` is a state-space object or a file, split by `columns`."""
    return build_scenario(_with_model(canonical_fields({**fields, "model": model}), Path()), name)


def read_fields(source: Source) -> dict[str, Any]:
    path = _locate(source)
    suffix = path.suffix.lower()
    check_file(path, MAX_SCENARIO_BYTES if suffix in _WORKSPACES else MAX_TEXT_SCENARIO_BYTES, "scenario")
    with _blaming(source):
        if suffix in _WORKSPACES:
            with _open_variables(path) as tree:
                fields = scenario_fields(tree)
        else:
            fields = canonical_fields(_read_text(path))
        return _with_model(fields, path.parent)


def scenario_variant(source: Source, fields: dict[str, Any], changes: dict[str, Any]) -> Scenario:
    with _blaming(source):
        return build_scenario(fields | canonical_fields(changes), Path(source).stem)


def _locate(source: Source) -> Path:
    builtin = builtin_scenarios()
    if isinstance(source, str) and not os.path.isfile(source):
        if source.lower() in builtin:
            return builtin[source.lower()]
        if not os.path.exists(source) and not Path(source).suffix and os.sep not in source:
            close = difflib.get_close_matches(source.lower(), builtin, n=1)
            remedy = (
                f"did you mean '{close[0]}'?" if close else f"give a file, or one of {', '.join(builtin)}"
            )
            raise InputError(f"there is no scenario {brief(source)}; {remedy}")
    return Path(os.path.expanduser(source))


@contextlib.contextmanager
def _blaming(source: Source) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{os.fspath(source)}: {error}") from None


def _read_text(path: Path) -> dict[str, Any]:
    text = decode_text(path.read_bytes())
    if "\0" in text:
        raise InputError("this is not a text file; a scenario is TOML or JSON, or ends in .mat or .npz")
    return parse_text(text, path.suffix.lower())


@contextlib.contextmanager
def _open_variables(path: Path) -> Iterator[Tree]:
    if path.suffix.lower() == ".mat":
        from launch.scenarios.matlab import open_matlab

        with open_matlab(path) as tree:
            yield tree
    elif path.suffix.lower() == ".npz":
        yield _npz_tree(path)
    else:
        yield {name: _constant(value) for name, value in _read_text(path).items()}


def _npz_tree(path: Path) -> Tree:
    """An archive is flat, so named targets are the entries `targets.NAME`."""
    arrays = read_archive(
        path,
        MAX_SCENARIO_BYTES,
        lambda name: bool(canonical(name)) or name.startswith(("targets.", "fingerprint")),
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


def _with_model(fields: dict[str, Any], folder: Path) -> dict[str, Any]:
    model, inner = fields.pop("model", None), fields.pop("model_path", None)
    if model is None:
        if inner is not None:
            raise InputError('model_path is given without model; add model = "plant.mat"')
        return fields
    if inner is not None and not isinstance(inner, str):
        raise InputError(f'model_path is {brief(inner)}; name a struct, as in "data.model"')
    if isinstance(model, str | os.PathLike) and "\0" not in os.fspath(model):
        path = folder / os.path.expanduser(os.fspath(model).replace("\\", "/"))
        check_file(path, MAX_SCENARIO_BYTES, "model")
        with _blaming(path.name), _open_variables(path) as tree:
            taken = model_fields(tree, inner)
    else:
        taken = _state_space_fields(model, fields)
    if "B" in taken and "B1" in taken:
        taken = {
            name: value
            for name, value in taken.items()
            if name == "A" or (name == "B") == ("columns" in fields)
        }
    if twice := taken.keys() & (fields.keys() - {"time"}):
        raise InputError(f"{min(twice)} is given both here and by the model; keep one")
    return fields | taken


def _state_space_fields(system: Any, fields: dict[str, Any]) -> dict[str, Any]:
    """python-control marks continuous time by dt = 0 (None is undecided), and scipy.signal by dt = None."""
    if not all(hasattr(system, name) for name in ("A", "B", "dt")):
        raise InputError(
            f"model is {brief(system)}; give a file name, or a state-space object with A, B and dt"
        )
    from_scipy = any(base.__module__.startswith("scipy.") for base in type(system).__mro__)
    if system.dt is None and not from_scipy:
        if "time" not in fields:
            raise InputError('the model has no timebase (dt is None); pass time="continuous" or "discrete"')
        return {"A": system.A, "B": system.B}
    time = "discrete" if system.dt else "continuous"
    if str(fields.get("time", time)).lower() != time:
        raise InputError(f"time is {brief(fields['time'])}, but the model is {time}; leave time out")
    if system.dt and system.dt is not True and to_number("dt", fields.get("dt", system.dt)) != system.dt:
        raise InputError(
            f"dt differs from the discrete model's own, {system.dt:g}; leave dt out, or resample it"
        )
    return {"A": system.A, "B": system.B, "time": time}
