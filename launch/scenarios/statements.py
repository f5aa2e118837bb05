"""What a model says of itself."""

from typing import Any

from launch.scenarios.values import to_number
from launch.scenarios.variables import model_fields
from protocol.errors import InputError, brief

file_statements = model_fields


def combine(fields: dict[str, Any], taken: dict[str, Any], overrides: frozenset[str]) -> dict[str, Any]:
    if "B" in taken and "B1" in taken:
        taken = {
            name: value
            for name, value in taken.items()
            if name == "A" or (name == "B") == ("columns" in fields)
        }
    if twice := taken.keys() & (fields.keys() - {"time"} - overrides):
        raise InputError(f"{min(twice)} is given both here and by the model; keep one")
    return taken | fields


def object_statements(system: Any, fields: dict[str, Any]) -> dict[str, Any]:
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
