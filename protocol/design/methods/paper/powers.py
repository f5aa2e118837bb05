"""The paper's MDP over the powers Λ_t: its step, its regret, and the costates that give the gradient."""

from collections.abc import Callable, Sequence

import numpy as np

from protocol.design.methods.paper.schedule import Schedule
from protocol.design.model.problem import Problem
from protocol.design.options import Options
from protocol.design.search.accuracy import Penalty, meet_accuracy
from protocol.linalg import Array

# (amplitudes, penalty) -> (value, gradient, tr Σ_n)
Evaluate = Callable[[Array, Penalty | None], tuple[float, Array, float]]


class PowerModel:
    """The state is the symmetric root X_t = Σ_t^½, and the action the amplitudes Λ_t^½.

    Departs from the paper: regret depends on Σ_t alone, so its Z_t and L_t are not carried, and the
    costates are derived afresh, since the printed ones have slips.
    """

    def __init__(self, problem: Problem, schedule: Schedule) -> None:
        self.horizon = problem.horizon
        self.strengths = schedule.strengths
        self.picks = np.array([schedule.pick(t) for t in range(problem.horizon)])
        self.signal = problem.signal_weight @ schedule.directions
        self.wanted = problem.weighted_D @ schedule.support
        left, spread, _ = np.linalg.svd(schedule.support.T @ problem.prior_root)
        self.start: Array = (left * spread) @ left.T
        self.prior_trace = float(spread @ spread)
        # What one unit of amplitude costs, as a root; a free direction counts as very cheap.
        price = np.linalg.norm(self.signal, axis=1)
        self.price: Array = np.maximum(price, 1e-6 * price.max() or 1.0)

    def departure(self, t: int | slice, root: Array, amplitudes: Array) -> Array:
        """Its squared norm is the stage's regret."""
        return (self.signal[t] * amplitudes[..., None, :]) @ self.picks[t] - self.wanted[t] @ root

    def shrink(self, t: int | slice, amplitudes: Array) -> Array:
        """The root of the paper's V_t."""
        kept = 1 / np.sqrt(1 + amplitudes**2 * self.strengths)
        picks = self.picks[t]
        return np.eye(len(self.start)) + (picks.mT * (kept - 1)[..., None, :]) @ picks

    def next_root(self, t: int, root: Array, amplitudes: Array) -> Array:
        left, spread, _ = np.linalg.svd(root @ self.shrink(t, amplitudes))
        return np.asarray((left * spread) @ left.T)

    def evaluate(self, amplitudes: Array, penalty: Penalty | None = None) -> tuple[float, Array, float]:
        n, r, everything = self.horizon, len(self.start), slice(None)
        shrink = self.shrink(everything, amplitudes)
        roots, left, spread, right = np.empty((n + 1, r, r)), np.empty((n, r, r)), np.empty((n, r)), []
        roots[0] = self.start
        for t in range(n):
            left[t], spread[t], turn = np.linalg.svd(roots[t].dot(shrink[t]))
            right.append(turn)
            roots[t + 1] = (left[t] * spread[t]).dot(left[t].T)
        departure = self.departure(everything, roots[:-1], amplitudes)
        trace = float(spread[-1] @ spread[-1])
        extra, slope = penalty(trace) if penalty else (0.0, 0.0)

        # The paper's Sylvester equations are diagonal in Σ_t's eigenbasis. Multiplied through by the
        # root, they leave only these ratios, which stay within [0, 1] however ill-conditioned Σ_t is.
        ratios = spread[:, None, :] / np.maximum(spread[:, None, :] + spread[:, :, None], 1e-300)
        by_root = -2 * self.wanted.mT @ departure
        by_product = np.empty((n, r, r))
        costate = 2 * slope * roots[-1]
        for t in reversed(range(n)):
            turned = left[t].T.dot(costate + costate.T).dot(left[t])
            by_product[t] = left[t].dot(turned * ratios[t]).dot(right[t])
            costate = by_root[t] + by_product[t].dot(shrink[t])
        by_kept = np.sum(self.picks @ roots[:-1] @ by_product * self.picks, axis=2)
        gradient = 2 * np.sum(self.signal.mT @ departure * self.picks, axis=2)
        gradient -= by_kept * amplitudes * self.strengths / (1 + amplitudes**2 * self.strengths) ** 1.5
        return float(np.vdot(departure, departure)) + extra, gradient, trace


def optimise_amplitudes(
    evaluate: Evaluate, starts: Sequence[Array], price: Array, prior_trace: float, options: Options
) -> tuple[Array, bool]:
    """The best non-negative amplitudes found from `starts`, and whether that search converged."""
    from scipy.optimize import Bounds, minimize

    results: list[tuple[Array, float, bool]] = []

    def minimise(start: Array, penalty: Penalty | None) -> tuple[Array, float, bool]:
        scale = evaluate(start, penalty)[0]
        if not 0 < scale < np.inf:
            return start, evaluate(start, None)[2], scale == 0
        unit = np.sqrt(scale) / price

        def scaled(x: Array) -> tuple[float, Array]:
            options.progress("starts", len(results), len(starts))
            value, gradient, _ = evaluate(x.reshape(unit.shape) * unit, penalty)
            return value / scale, (gradient * unit).ravel() / scale

        settings = {"maxiter": 1000, "ftol": 1e-10, "gtol": 1e-8, "maxcor": 20}
        found = minimize(
            scaled, (start / unit).ravel(), jac=True, method="L-BFGS-B", bounds=Bounds(0), options=settings
        )
        amplitudes = found.x.reshape(unit.shape) * unit
        if found.fun < 1e-2:  # the tolerances were relative to a far worse point
            return minimise(amplitudes, penalty)
        # A line search that fails at a stationary point has only met rounding.
        flat = np.abs(np.minimum(found.x, found.jac)).max() < 1e-5
        return amplitudes, evaluate(amplitudes, None)[2], bool(found.success or flat)

    for start in starts:
        results.append(minimise(start, None))
    best, trace, converged = min(results, key=lambda result: evaluate(result[0], None)[0])
    if options.epsilon is None or trace <= options.epsilon * prior_trace:
        return best, converged
    scale = evaluate(best, None)[0] or 1.0
    # An amplitude of exactly zero feels no pull from the constraint.
    lifted = np.maximum(best, 0.01 * np.sqrt(scale / best.size) / price)
    return meet_accuracy(minimise, lifted, epsilon=options.epsilon, prior_trace=prior_trace, scale=scale)


def decaying_starts(model: PowerModel, price: Array) -> list[Array]:
    """Loud and short, then quieter and longer, sized by what ignorance costs at one step."""
    ignorance = np.linalg.norm(model.wanted @ model.start, axis=(1, 2)).mean()
    steps = np.arange(model.horizon).reshape(-1, *[1] * (price.ndim - 1))
    return [level * ignorance * decay**steps / price for level, decay in ((1, 0.6), (0.2, 0.9), (0.02, 0.99))]
