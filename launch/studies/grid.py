"""The cells of a sweep, each checked before any is run."""

import hashlib
import itertools
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from importlib.metadata import version
from typing import Any

from launch.scenarios.load import read_fields, scenario_variant
from launch.scenarios.names import canonical, unknown_name
from launch.studies.comparison import checked_methods
from launch.terminal import to_json
from protocol.design.options import TUNING
from protocol.errors import InputError, brief
from protocol.numbers import parse_number
from protocol.scenario import Scenario

MAX_CELLS = 10_000
_METHOD_OPTIONS = ("theta", "epsilon")
_NOT_NUMBERS = ("time", "model", "model_path", "columns", "targets")


@dataclass(frozen=True)
class Cell:
    place: dict[str, float]
    scenario: Scenario
    settings: dict[str, Any]  # the keyword arguments of `compare`

    @cached_property
    def key(self) -> str:
        """Changes with anything that could change the result, so a rerun never reuses a stale cell."""
        content = asdict(self.scenario) | {"name": "", "targets": {}}
        return hashlib.sha256(to_json([version("icoco-lqg"), content, self.settings]).encode()).hexdigest()[
            :24
        ]


def parse_axes(specs: Sequence[str]) -> dict[str, list[float]]:
    axes: dict[str, list[float]] = {}
    for spec in specs:
        written, _, text = spec.partition("=")
        values = [parse_number(item) for item in text.split(",")]
        numbers = [value for value in values if value is not None and math.isfinite(value)]
        if len(numbers) != len(values):
            raise InputError(f"--vary is {brief(spec)}; write a name and numbers, as in W=0.01,0.1,1")
        name = written.strip().lower() if written.strip().lower() in _METHOD_OPTIONS else canonical(written)
        if name is None:
            raise unknown_name(written)
        if name in axes or name in _NOT_NUMBERS:
            problem = (
                "is varied twice; list its values once" if name in axes else "is not a number; vary another"
            )
            raise InputError(f"{name} {problem}")
        axes[name] = [
            int(value) if name == "horizon" and value.is_integer() else value
            for value in dict.fromkeys(numbers)
        ]
    if (count := math.prod(map(len, axes.values()))) > MAX_CELLS:
        raise InputError(f"the grid has {count:,} cells, over the limit of {MAX_CELLS:,}; vary fewer values")
    return axes


def make_grid(
    source: str, horizon: int | None, axes: dict[str, list[float]], settings: dict[str, Any]
) -> list[Cell]:
    fields, cells = read_fields(source), []
    for values in itertools.product(*axes.values()):
        place = dict(zip(axes, values, strict=True))
        changes = {name: value for name, value in place.items() if name not in _METHOD_OPTIONS}
        own: dict[str, Any] = settings | {
            name: value for name, value in place.items() if name in _METHOD_OPTIONS
        }
        scenario = scenario_variant(source, fields, {"horizon": horizon} | changes)
        own["methods"] = checked_methods(own["methods"], {name: own.get(name) for name in TUNING})
        if own["target"] is not None:
            scenario.target(own["target"])
        cells.append(Cell(place, scenario, dict(sorted(own.items()))))
    return cells
