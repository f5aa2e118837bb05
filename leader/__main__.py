"""The leader's process under `launch all`."""

from typing import Any

from leader.agent import Leader
from protocol.child import Briefing, Report, run_briefed_agent, run_child
from protocol.plan import Plan


def work(plan: Plan, briefing: Briefing, report: Report) -> dict[str, Any]:
    run_briefed_agent(Leader(plan, briefing["target"]), briefing)
    return {}


if __name__ == "__main__":
    run_child("leader", work)
