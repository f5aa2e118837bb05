import tracemalloc

import numpy as np
import pytest

from launch import LinearPlant, design, simulate
from launch.running.account import realised_cost
from launch.studies import monte_carlo
from tests.support.models import designed, random_scenario, run_in_process


class ScriptedPlant(LinearPlant):
    def __init__(self, plan, first, noise):
        self.plan, self.noise = plan, iter(noise)
        self.state = plan.x0 + plan.x0_root @ first[: plan.states]
        self.misreading = first[plan.states :]

    def observe(self):
        return self.plan.C @ self.state + self.plan.sensor_root @ self.misreading

    def apply(self, inputs):
        white, self.misreading = np.split(next(self.noise), [self.plan.states])
        self.state = self.plan.A @ self.state + self.plan.B @ inputs + self.plan.noise_root @ white


@pytest.mark.parametrize("method", ["matrix", "heuristic", "no-comm", "leader-only"])
@pytest.mark.parametrize("outputs", [0, 2])
@pytest.mark.parametrize("fixed", [None, np.array([1.0, 0, -1])])
def test_the_batch_is_the_real_agents_on_the_same_noise(method, outputs, fixed):
    made = design(random_scenario(1, 3, 2, 9, outputs, followers=2), method)
    plan, random, drawn, distances = made.plan, np.random.default_rng(0), [], np.zeros(10)
    costs = monte_carlo.Episodes(made, fixed).run(
        4, lambda out: drawn.append(random.standard_normal(out=out).copy()), distances
    )
    for episode, cost in enumerate(costs):
        first, *noise = (block[:, episode] for block in drawn)
        target = plan.target_mean + plan.root[0] @ first[:3] if fixed is None else fixed
        run = run_in_process(plan, target, plant=ScriptedPlant(plan, first[3 * (fixed is None) :], noise))
        assert cost == pytest.approx(realised_cost(plan, target, run.states, run.inputs), rel=1e-10)
        distances -= np.linalg.norm(run.states - target, axis=1)
    np.testing.assert_allclose(distances, 0, atol=1e-9)


def test_chunks_add_up_to_the_plain_mean_and_standard_error(monkeypatch):
    costs, run = [], monte_carlo.Episodes.run
    monkeypatch.setattr(monte_carlo.Episodes, "run", lambda *given: costs.append(run(*given)) or costs[-1])
    sample = simulate(designed("under"), 2500)
    every = np.concatenate(costs)
    assert len(costs) > 2 and len(every) == 2500
    assert (sample.mean_cost, sample.stderr) == pytest.approx((every.mean(), every.std(ddof=1) / 50))


def test_every_method_meets_the_same_noise():
    ours, linked = (simulate(designed("full", method), 400, seed=5) for method in ("matrix", "explicit"))
    assert abs(ours.mean_cost - linked.mean_cost - designed("full").regret) < 0.15 * ours.stderr


def test_long_horizons_in_stretches_give_the_same(monkeypatch):
    whole = simulate(designed("under"), 1500), designed("under").expectation("A").cost
    monkeypatch.setattr(monte_carlo, "_MOST_KEPT", 0)
    monkeypatch.setattr("protocol.design.costs.closed_loop._STRETCH", 3000)
    assert simulate(designed("under"), 1500) == whole[0]
    assert designed("under").expectation("A").cost == pytest.approx(whole[1], rel=1e-12)


def test_memory_does_not_grow_with_the_runs():
    made, peaks = designed("under", horizon=5), []
    for runs in (3000, 300_000):
        tracemalloc.start()
        simulate(made, runs)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]
