"""Plans of format 2, and whole runs on real sockets with a thread for each process, which is quick."""

import contextlib
import functools
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np

from launch import Deadlines, Follower, Leader, LinearPlant, PlantServer, design, load_scenario, run_agent
from tests.support.commands import PATIENCE

TARGET = [-1.2345678, 2.3456789, 1.9876543, -2.1357913]
NEXT_TARGET = [2.6420864, -1.5937159, 0.8642197, 1.3791357]
SEED = 8_675_309_123_457
ENDLESS = {"horizon": "endless", "target_hold": 30}
OWN_SENSORS = {"V1": 0.1, "V2": 0.2}
LONG = Deadlines(PATIENCE, PATIENCE)


@functools.cache
def plan_for(method, scenario="under", **changes):
    return design(
        load_scenario(scenario, **changes), method, **{"starts": 1} if method == "matrix" else {}
    ).plan


def expected_run(plan, steps=None, target=TARGET, schedule=()):
    """The same run with no sockets. `readings` has each agent's."""
    plant, agents = LinearPlant(plan, SEED), [Leader(plan, target, schedule)]
    agents += [Follower(plan, index, warn_on_misfit=False) for index in range(1, len(plan.agents))]
    observations, inputs, estimates = [], [], []
    for _ in range((steps or plan.horizon) + 1):
        if inputs:
            plant.apply(inputs[-1])
        observations.append(np.array(plant.observe()))
        inputs.append(np.concatenate([agent.step(plant.readings(agent.index)) for agent in agents]))
        estimates.append(agents[1].estimate)
    readings = [np.array(observations)[:, plan.model.reading_rows(agent.index)] for agent in agents]
    return SimpleNamespace(readings=readings, inputs=np.array(inputs[:-1]), estimates=np.array(estimates))


@contextlib.contextmanager
def team(plan, dynamics=None, **options):
    """Yields a plant that is bound but not yet running, and `join`, which runs agents one after another in a
    thread. Each is an agent, or a pair of an agent and the step after which it is to vanish.
    `join.pool` takes any other work."""
    over = []

    def take_turns(agents, options):
        for entry in agents:
            agent, last = entry if isinstance(entry, tuple) else (entry, np.inf)

            def stop(agent=agent, last=last):
                return bool(over) or agent.seen > last

            run_agent(agent, **{"port": server.port, "deadlines": LONG, "stop": stop} | options)

    def join(*agents, **options):
        return pool.submit(take_turns, agents, options)

    options = {"port": 0, "deadlines": LONG} | options
    with (
        PlantServer(plan, dynamics or LinearPlant(plan, SEED), **options) as server,
        ThreadPoolExecutor(8) as pool,
    ):
        join.pool = pool
        try:
            yield server, join
        finally:
            over.append(True)


def finish(server, *running):
    server.run()
    for future in running:
        future.result(PATIENCE)
