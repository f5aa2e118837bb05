"""How much of the past a restarted agent needs.

An agent's memory follows from its readings and, for the leader, its targets. Replaying them all restores it
to the last bit. Where that is too long or the old targets are lost, a filter that forgets needs only the
recent readings. One that does not is better off with none: it starts afresh, and the closed loop absorbs the
jolt as it does a jump of the target.
"""

import numpy as np

from protocol.filter_plan import FilterPlan
from protocol.plan import AnyPlan

# The most readings that an endless run keeps for replay: about a second of an agent's work.
KEPT_STEPS = 100_000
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
