"""The commands, and the Python API that docs/reference/python-api.md describes.

Names load on first use, so that `launch follower` never imports the leader or the design code.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from follower import Follower, replay
    from launch.exporting import export
    from launch.running.account import Run
    from launch.running.in_process import run
    from launch.scenarios.load import load_scenario, make_scenario
    from launch.studies.comparison import compare
    from launch.studies.monte_carlo import simulate
    from launch.studies.results import Comparison, StressTest
    from launch.studies.stress import stress
    from leader import Leader
    from plant import Dynamics, LinearPlant, PlantServer
    from protocol.client import run_agent
    from protocol.design import Design, design, design_from_encoders
    from protocol.design.bound import Bound, lower_bound
    from protocol.errors import InputError, InputWarning, RunError
    from protocol.filter_plan import FilterPlan
    from protocol.keys import Keys
    from protocol.link import Deadlines
    from protocol.log_reader import read_state_log
    from protocol.plan import Plan
    from protocol.scenario import Scenario
    from protocol.target_reader import read_targets

__all__ = [
    "Bound", "Comparison", "Deadlines", "Design", "Dynamics", "FilterPlan", "Follower", "InputError",
    "InputWarning", "Keys", "Leader", "LinearPlant", "Plan", "PlantServer", "Run", "RunError", "Scenario",
    "StressTest", "compare", "design", "design_from_encoders", "export", "load_scenario", "lower_bound",
    "make_scenario", "read_state_log", "read_targets", "replay", "run", "run_agent", "simulate", "stress",
]  # fmt: skip

_HOMES = {
    "follower": ("Follower", "replay"),
    "launch.exporting": ("export",),
    "launch.running.account": ("Run",),
    "launch.running.in_process": ("run",),
    "launch.scenarios.load": ("load_scenario", "make_scenario"),
    "launch.studies.comparison": ("compare",),
    "launch.studies.monte_carlo": ("simulate",),
    "launch.studies.results": ("Comparison", "StressTest"),
    "launch.studies.stress": ("stress",),
    "leader": ("Leader",),
    "plant": ("Dynamics", "LinearPlant", "PlantServer"),
    "protocol.client": ("run_agent",),
    "protocol.design": ("Design", "design", "design_from_encoders"),
    "protocol.design.bound": ("Bound", "lower_bound"),
    "protocol.errors": ("InputError", "InputWarning", "RunError"),
    "protocol.filter_plan": ("FilterPlan",),
    "protocol.keys": ("Keys",),
    "protocol.link": ("Deadlines",),
    "protocol.log_reader": ("read_state_log",),
    "protocol.plan": ("Plan",),
    "protocol.scenario": ("Scenario",),
    "protocol.target_reader": ("read_targets",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module 'launch' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
