"""What it takes for a restarted agent to find its way back into a run."""

import numpy as np

from protocol.filter_plan import FilterPlan
from protocol.plan import AnyPlan

# Up to this many readings are all replayed, which restores an agent to the last bit in about a second.
EXACT_STEPS = 100_000
# A memory has forgotten its start once that has shrunk by this much: below rounding, in any likely units.
_FORGOTTEN = 1e-24
# A filter that remembers for longer than this many steps counts as never forgetting.
_LONGEST_SPAN = 2**22


def memory_span(plan: AnyPlan, agent: int) -> int | None:
    """The steps after which an agent's memory no longer depends on what it was; None if it never forgets."""
    if not isinstance(plan, FilterPlan):
        return None
    own = plan.filters[agent]
    m, p, k, n = plan.input_sizes[agent], plan.model.readings(agent), own.order, len(own.table)
    # A finite plan is judged by its middle half, as its first and last steps are not typical.
    cycle = own.table if plan.horizon is None else own.table[n // 4 : n - n // 4]
    carried, span = np.eye(k), len(cycle)  # Φ (k, k): s_t -> s_{t+span}, on the same readings
    with np.errstate(all="ignore"):
        for table in cycle:
            carried = table[m:, p : p + k] @ carried
        while not np.abs(carried).max(initial=0) < _FORGOTTEN:
            if span > _LONGEST_SPAN or not np.isfinite(carried).all():
                return None
            carried, span = carried @ carried, 2 * span
    return span


class Rejoining:
    """How much of the past the plant keeps and replays, and whose past may differ from its record."""

    def __init__(self, plan: AnyPlan) -> None:
        self._plan = plan
        self._spans: dict[int, int | None] = {}
        # How many of the newest readings to keep; None for all.
        self.kept: int | None = None
        if plan.horizon is None:
            spans = [self._span(agent) for agent in range(len(plan.agents))]
            if all(spans):
                self.kept = max(EXACT_STEPS, *filter(None, spans)) + 1

    def first_needed(self, agent: int, seen: int, latest: int) -> int:
        """Where an agent that has taken in `seen` readings goes on, when the newest is number `latest`."""
        if self._plan.horizon is None and latest - seen > EXACT_STEPS and (span := self._span(agent)):
            return max(seen, latest - span)
        return seen

    def may_differ(self, agent: int) -> bool:
        """Whether to admit an agent whose last input is not the one that the plant had.

        In a filter that forgets, the difference dies away. But a leader with another target would silently
        corrupt a run whose target is meant to stay.
        """
        return (agent > 0 or self._plan.target_model.hold is not None) and self._span(agent) is not None

    def _span(self, agent: int) -> int | None:
        if agent not in self._spans:
            self._spans[agent] = memory_span(self._plan, agent)
        return self._spans[agent]
