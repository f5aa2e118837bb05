"""An unstable mode that has grown past what the limited inputs can pull back is lost for good."""

import numpy as np

from protocol.design.costs.episodes import run_episodes
from protocol.design.costs.exact import exact_cost
from protocol.design.costs.team_loop import TeamLoop
from protocol.errors import warn

# Without clipping, noise never makes a run cost this many times the mean.
_RUNAWAY = 100.0
# So a chance of one in a thousand is likely to show.
_RUNS = 2000
# A defective eigenvalue of 1, as a chain of integrators has, is computed about this far from it.
_MARGINAL = 1e-5


def warn_of_runaway(loop: TeamLoop, method: str) -> None:
    rate = float(np.abs(np.linalg.eigvals(loop.stack.plant.A)).max())
    if rate <= 1 + _MARGINAL:
        return
    costs = run_episodes(loop, _RUNS // (1 if loop.stack.horizon else 4)).costs
    lost = int(np.sum(~(costs <= _RUNAWAY * exact_cost(loop).cost)))
    if lost:
        warn(
            f"the plant is unstable (a mode grows by {rate - 1:.2%} a step) and the limited inputs cannot "
            f"always hold it: under '{method}' it ran away in {lost:,} of {len(costs):,} simulated runs, so "
            "a mean cost says little; raise the limits, or narrow Sigma0, X0 or W"
        )
