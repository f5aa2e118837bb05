"""A follower: it reads the target from the plant's motion."""

from protocol.agent import Agent
from protocol.errors import InputError, warn
from protocol.fit import Fit, FitTest
from protocol.plan import Plan


class Follower(Agent):
    """Follower `index`, from 1. With `warn_on_misfit` it warns once if the motion does not fit the plan."""

    def __init__(self, plan: Plan, index: int = 1, *, warn_on_misfit: bool = True) -> None:
        followers = len(plan.input_sizes) - 1
        if not 1 <= index <= followers:
            raise InputError(f"the plan has no follower {index}; choose an index from 1 to {followers}")
        super().__init__(plan, index)
        self._test = FitTest(plan.whitener, plan.degrees)
        self._innovation = self._estimator.innovation.data
        self._watching = warn_on_misfit

    @property
    def fit(self) -> Fit:
        """Whether the broadcasts so far fit the plan."""
        return self._test.result()

    def advance(self) -> bool:
        acting = self._estimator.update()
        looked = self._estimator.seen > 1 and self._test.add(self._innovation)
        if looked and self._watching and not self._test.worst.consistent:
            self._watching = False
            warn(self._test.worst.complaint())
        return acting
