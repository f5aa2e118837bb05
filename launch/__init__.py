"""The commands, and the Python API that docs/reference/python-api.md describes.

Names load on first use, so that `launch follower` never imports the leader or the design code.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from follower import Follower, replay
    from launch.scenarios.load import load_scenario, make_scenario
    from launch.studies.comparison import compare
    from launch.studies.monte_carlo import simulate
    from leader import Leader
    from plant import Dynamics, LinearPlant, PlantServer
    from protocol.client import run_agent
    from protocol.design import Design, design, design_from_encoders
    from protocol.design.bound import lower_bound
    from protocol.errors import InputError, InputWarning, RunError
    from protocol.keys import Keys
    from protocol.link import Deadlines
    from protocol.log_reader import read_state_log
    from protocol.plan import Plan
    from protocol.scenario import Scenario

__all__ = [
    "Deadlines", "Design", "Dynamics", "Follower", "InputError", "InputWarning", "Keys", "Leader",
    "LinearPlant", "Plan", "PlantServer", "RunError", "Scenario", "compare", "design", "design_from_encoders",
    "load_scenario", "lower_bound", "make_scenario", "read_state_log", "replay", "run_agent", "simulate",
]  # fmt: skip

_HOMES = {
    "follower": ("Follower", "replay"),
    "launch.scenarios.load": ("load_scenario", "make_scenario"),
    "launch.studies.comparison": ("compare",),
    "launch.studies.monte_carlo": ("simulate",),
    "leader": ("Leader",),
    "plant": ("Dynamics", "LinearPlant", "PlantServer"),
    "protocol.client": ("run_agent",),
    "protocol.design": ("Design", "design", "design_from_encoders"),
    "protocol.design.bound": ("lower_bound",),
    "protocol.errors": ("InputError", "InputWarning", "RunError"),
    "protocol.keys": ("Keys",),
    "protocol.link": ("Deadlines",),
    "protocol.log_reader": ("read_state_log",),
    "protocol.plan": ("Plan",),
    "protocol.scenario": ("Scenario",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module 'launch' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
