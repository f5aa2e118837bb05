"""The run folder's file names, and its CSV tables as we write them."""

from protocol.linalg import Array
from protocol.plan import AnyPlan, Plan
from protocol.scenario import Scenario

PLAN_FILE = "plan.npz"
STATES_FILE = "states.csv"
# The operator's files, which no follower could know.
INPUTS_FILE = "inputs.csv"
TRUE_STATES_FILE = "true_states.csv"
SUMMARY_FILE = "summary.json"
PICTURE_FILE = "run.png"


def numbered(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{index + 1}" for index in range(count)]


def state_names(plan: Plan) -> list[str]:
    return numbered("x", plan.states)


def state_labels(owner: AnyPlan | Scenario) -> list[str]:
    """For tables and plots. Our own files keep to `state_names`."""
    return list(owner.state_names) or numbered("x", owner.states)


def observation_names(plan: Plan) -> list[str]:
    return numbered("o" if plan.has_sensor else "x", plan.outputs)


def input_names(plan: Plan) -> list[str]:
    sizes = zip(plan.agents, plan.input_sizes, strict=True)
    return [name for agent, size in sizes for name in numbered(f"{agent}_u", size)]


def format_rows(rows: Array, first: int, names: list[str]) -> str:
    """Lines for steps `first` onwards, under a header if that is 0. The digits round-trip."""
    line = "%d" + ",%r" * len(names) + "\n"
    header = "" if first else ",".join(["t", *names]) + "\n"
    return header + "".join([line % (t, *row) for t, row in enumerate(rows.tolist(), first)])
