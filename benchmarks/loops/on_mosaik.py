"""mosaik: three simulators in their own processes, around its orchestrator on loopback."""

import time
from typing import Any

import mosaik_api_v3

META: Any = {
    "type": "time-based",
    "models": {"Party": {"public": True, "params": [], "attrs": ["heard", "said"]}},
}


class Party(mosaik_api_v3.Simulator):
    def __init__(self) -> None:
        super().__init__(META)

    def create(self, num: int, model: str, **_: Any) -> list[Any]:
        return [{"eid": "party", "type": model}]

    def step(self, now: int, inputs: Any, max_advance: int) -> int:
        return now + 1

    def get_data(self, outputs: Any) -> Any:
        return {"party": {"said": [0.0] * 4}}


def steps_per_second(steps: int) -> float:
    import mosaik
    from loguru import logger

    logger.remove()
    config: Any = {"Party": {"cmd": "%(python)s -m benchmarks.loops.on_mosaik --log-level error %(addr)s"}}
    with mosaik.World(config, {"addr": ("127.0.0.1", 0)}, skip_greetings=True) as world:
        plant, *agents = (world.start("Party").Party() for _ in range(3))
        for agent in agents:
            world.connect(plant, agent, ("said", "heard"))
            world.connect(
                agent, plant, ("said", "heard"), time_shifted=True, initial_data={"said": [0.0] * 4}
            )
        start = time.perf_counter()
        world.run(until=steps, print_progress=False)
        return steps / (time.perf_counter() - start)


if __name__ == "__main__":
    mosaik_api_v3.start_simulation(Party())
