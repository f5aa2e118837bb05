"""A scenario's `model`: taking the plant from a file or an object, and laying changes over it."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from launch.scenarios.agents import input_matrices
from launch.scenarios.files import BUILTIN, open_variables
from launch.scenarios.names import MUJOCO_NAMES, numbered
from launch.scenarios.statements import combine, file_statements, object_statements
from launch.scenarios.values import to_square
from protocol.blame import blaming
from protocol.errors import InputError, brief
from protocol.limits import MAX_SCENARIO_BYTES, check_file
from protocol.scenario import Scenario

_MUJOCO_SUFFIXES = (".xml", ".mjcf", ".urdf")
_MATRIX = re.compile(r"A|B\d*")


@dataclass(frozen=True)
class Recipe:
    """A scenario as written. Its model is read in last, since a change may bear on how that is done."""

    fields: dict[str, Any]  # under the format's names
    folder: Path  # where the path of a model starts
    # The names that a change gave. They replace what the model says, where the file's own would clash.
    overrides: frozenset[str] = frozenset()
    # What the model files say, by path and struct: a sweep reads each once.
    read: dict[tuple[Path, str | None], dict[str, Any]] = field(default_factory=dict)

    def changed(self, changes: Mapping[str, Any]) -> "Recipe":
        fields = self.fields
        if "model" in changes:
            fields = {name: value for name, value in fields.items() if not _MATRIX.fullmatch(name)}
        elif "B" in changes:
            fields = {name: value for name, value in fields.items() if not re.fullmatch(r"B\d+", name)}
        return replace(self, fields=fields | dict(changes), overrides=self.overrides | changes.keys())

    def resolved(self, nominal: dict[str, Any] | None = None) -> dict[str, Any]:
        """The fields, with the model read in. For a variant, `nominal` is the scenario's `physics`."""
        fields = dict(self.fields)
        model = fields.get("model")
        path = self._locate(model) if isinstance(model, str | os.PathLike) else None
        if path and path.suffix.lower() in _MUJOCO_SUFFIXES:
            from launch.scenarios.mujoco_model import mujoco_fields  # type: ignore

            with blaming(path.name):
                return dict(mujoco_fields(path, fields, nominal))
        for name in MUJOCO_NAMES:
            if name in fields:
                raise InputError(f'{name} is only for a MuJoCo model; remove it, or add model = "robot.xml"')
        fields.pop("model", None)
        inner = fields.pop("model_path", None)
        if model is None and inner is not None:
            raise InputError('model_path is given without model; add model = "plant.mat"')
        if inner is not None and not isinstance(inner, str):
            raise InputError(f'model_path is {brief(inner)}; name a struct, as in "data.model"')
        if model is not None:
            stated = self._read_file(path, inner) if path else object_statements(model, fields)
            fields = combine(fields, stated, self.overrides)
        return self._dealt(fields)

    def variant_fields(self, changes: Mapping[str, Any], scenario: Scenario) -> dict[str, Any]:
        """Another model is sampled and seen as the scenario's is, unless it says otherwise."""
        fields = self.changed(changes).resolved(scenario.physics)
        if scenario.physics or not changes.keys() & {"model", "model_path"}:
            return fields
        usual = self.resolved()
        return {name: usual[name] for name in ("time", "dt", "C") if name in usual} | fields

    def _locate(self, model: str | os.PathLike[str]) -> Path | None:
        written = os.path.expanduser(os.fspath(model).replace("\\", "/"))
        if "\0" in written:
            return None
        path = self.folder / written
        # A copy of a built-in scenario still finds the model that came with it.
        if not os.path.exists(path) and written in {own.name for own in BUILTIN.glob("*.xml")}:
            path = BUILTIN / written
        check_file(path, MAX_SCENARIO_BYTES, "model")
        return path

    def _read_file(self, path: Path, inner: str | None) -> dict[str, Any]:
        if (path, inner) not in self.read:
            with blaming(path.name), open_variables(path) as tree:
                self.read[path, inner] = file_statements(tree, inner)
        return self.read[path, inner]

    def _dealt(self, fields: dict[str, Any]) -> dict[str, Any]:
        """A change to B2 replaces that agent's columns of B."""
        changed = {f"B{k}" for k in numbered(fields, "B{}")} & self.overrides
        if not changed or not {"A", "B", "columns"} <= fields.keys() or "columns" in self.overrides:
            return fields
        whole = {name: fields.pop(name) for name in ("B", "columns")}
        inputs = input_matrices(whole, len(to_square("A", fields["A"])))
        return {f"B{k}": matrix for k, matrix in enumerate(inputs, 1)} | fields
