"""All methods on one scenario, with the bound."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from numpy.typing import ArrayLike

from launch.studies.monte_carlo import simulate
from protocol.design import METHODS, Design, design
from protocol.design.bound import lower_bound
from protocol.design.options import Options, find_method
from protocol.errors import CostOverflowError, InputError, RunError, reason
from protocol.linalg import Array
from protocol.progress import Progress, labelled, no_progress
from protocol.scenario import Scenario

DEFAULT_METHODS = tuple(name for name in METHODS if name != "sac")
_COLUMNS = ("status", "expected_cost", "regret", "mean_cost", "stderr", "converged", "note")


@dataclass(frozen=True)
class MethodResult:
    status: str  # ok, diverges, undefined or failed
    note: str = ""
    expected_cost: float | None = None
    regret: float | None = None
    mean_cost: float | None = None
    stderr: float | None = None
    converged: bool | None = None


@dataclass(frozen=True)
class BoundResult:
    """Always on the regret averaged over the prior."""

    status: str  # ok, undefined or failed
    note: str = ""
    regret: float | None = None
    steps: int | None = None


@dataclass(frozen=True)
class Curves:
    error_trace: Array
    distance: Array  # the exact root mean square


@dataclass(frozen=True)
class Comparison:
    scenario: str
    horizon: int
    target: list[float] | None
    runs: int
    seed: int
    explicit_cost: float
    methods: dict[str, MethodResult]
    bound: BoundResult | None
    curves: dict[str, Curves] = field(repr=False)

    def as_dict(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if name != "curves"}


def method_rows(content: dict[str, Any]) -> list[dict[str, Any]]:
    """Tidy rows from `Comparison.as_dict()`. The bound counts as a method."""
    entries = content["methods"] | ({"bound": content["bound"]} if content["bound"] else {})
    return [{"method": name} | {key: entry.get(key) for key in _COLUMNS} for name, entry in entries.items()]


def checked_methods(methods: Sequence[str] | None, tuning: dict[str, Any]) -> list[str]:
    names = list(dict.fromkeys(methods or DEFAULT_METHODS))
    for name in names:
        find_method(name)
    Options(**tuning).check_used_by(names)
    return names


def compare(
    scenario: Scenario,
    methods: Sequence[str] | None = None,
    *,
    target: str | ArrayLike | None = None,
    runs: int = 1000,
    seed: int = 0,
    bound: bool = True,
    progress: Progress = no_progress,
    **tuning: Any,
) -> Comparison:
    """Each option in `tuning` goes to the methods that take it. One that fails does not stop the rest."""
    names = checked_methods(methods, tuning)
    goal = None if target is None else scenario.target(target)
    linked = for_bound = design(scenario, "explicit")
    explicit = linked.expectation(goal)
    results, curves = {}, {}
    for name in names:
        report = labelled(progress, name)
        try:
            own = {option: value for option, value in tuning.items() if option in METHODS[name].options}
            made = linked if name == "explicit" else design(scenario, name, progress=report, **own)
            expected = made.expectation(goal)
            sample = simulate(made, runs, seed=seed, target=goal, progress=report)
        except Exception as error:
            results[name] = _failure(error, defined=METHODS[name].with_sensor or not scenario.has_sensor)
            continue
        last, middle = expected.distance[-1], expected.distance[scenario.horizon // 2]  # type: ignore[operator]
        diverges = last > 100 * explicit.distance.max() and last > 2 * middle
        results[name] = MethodResult(
            "diverges" if diverges else "ok",
            f"the state runs away, to {last:.3g} from the target at the end" if diverges else "",
            expected.cost,
            expected.regret,
            sample.mean_cost,
            sample.stderr,
            made.converged,
        )
        curves[name] = Curves(made.error_trace, expected.distance)
        if name == "matrix":
            for_bound = made  # saves the bound from designing it again
    progress("bound", 0, 1)
    return Comparison(
        scenario.name,
        scenario.horizon,  # type: ignore[arg-type]
        None if goal is None else goal.tolist(),
        runs,
        seed,
        explicit.cost,
        results,
        _bound(for_bound) if bound else None,
        curves,
    )


def _failure(error: Exception, defined: bool) -> MethodResult:
    if isinstance(error, CostOverflowError):
        return MethodResult("diverges", str(error))
    return MethodResult("failed" if defined else "undefined", _describe(error))


def _describe(error: Exception) -> str:
    return (
        str(error) if isinstance(error, InputError | RunError) else f"{type(error).__name__}: {reason(error)}"
    )


def _bound(made: Design) -> BoundResult:
    try:
        found = lower_bound(made)
    except Exception as error:
        return BoundResult("undefined" if made.scenario.has_sensor else "failed", _describe(error))
    return BoundResult("ok", found.caveat(), found.regret, found.steps)
