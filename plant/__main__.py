"""The plant's process under `launch all`."""

from pathlib import Path
from typing import Any

from plant.dynamics import make_dynamics
from plant.server import PlantServer
from protocol.child import Briefing, Report, run_child
from protocol.plan import Plan


def work(plan: Plan, briefing: Briefing, report: Report) -> dict[str, Any]:
    reported = -1

    def progress(task: str, done: int, total: int) -> None:
        # So few reports that the pipe cannot fill, even if the supervisor is stopped.
        nonlocal reported
        if done * 500 // total > reported:
            reported = done * 500 // total
            report(progress=done)

    with PlantServer(
        plan,
        make_dynamics(briefing["dynamics"], plan, briefing["seed"]),
        port=briefing["port"],
        keys=briefing["keys"],
        deadlines=briefing["deadlines"],
        period=briefing["period"],
        folder=Path(briefing["folder"]),
    ) as server:
        report(port=server.port)
        server.run(progress)
    return {"overruns": server.overruns, "step_seconds": server.record.step_seconds()}


if __name__ == "__main__":
    run_child("plant", work)
