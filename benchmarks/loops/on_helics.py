"""HELICS: three value federates in their own processes, around a broker on loopback."""

import multiprocessing
import socket
import time
from typing import Any

import helics

AGENTS = ("leader", "follower")


def federate(name: str, port: int, steps: int, result: Any) -> None:
    info = helics.helicsCreateFederateInfo()
    helics.helicsFederateInfoSetCoreTypeFromString(info, "zmq")
    helics.helicsFederateInfoSetCoreInitString(
        info,
        f"--federates=1 --broker_address=127.0.0.1 --brokerport={port} --local_interface=127.0.0.1",
    )
    helics.helicsFederateInfoSetIntegerProperty(info, helics.HELICS_PROPERTY_INT_LOG_LEVEL, 0)
    own = helics.helicsCreateValueFederate(name, info)
    is_plant = name == "plant"
    out = helics.helicsFederateRegisterGlobalTypePublication(own, f"{name}/out", "vector", "")
    feeds = [
        helics.helicsFederateRegisterSubscription(own, f"{other}/out", "")
        for other in (AGENTS if is_plant else ["plant"])
    ]
    helics.helicsFederateSetFlagOption(own, helics.HELICS_FLAG_UNINTERRUPTIBLE, True)
    helics.helicsFederateEnterExecutingMode(own)
    start = time.perf_counter()
    # The plant acts at odd times and the agents at even ones, so each sees the other's latest value.
    for step in range(steps):
        helics.helicsFederateRequestTime(own, 2 * step + (1 if is_plant else 2))
        heard = [helics.helicsInputGetVector(feed) for feed in feeds]
        if step and any(values[0] != step - is_plant for values in heard):
            raise RuntimeError("HELICS fell out of lock-step")
        helics.helicsPublicationPublishVector(out, [float(step)] * (4 if is_plant else 2))
    if is_plant:
        result.put(steps / (time.perf_counter() - start))
    helics.helicsFederateRequestTime(own, 2 * steps + 1)  # nobody leaves while values are on their way
    helics.helicsFederateDisconnect(own)


def steps_per_second(steps: int) -> float:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    broker = helics.helicsCreateBroker("zmq", "", f"--federates=3 --local_interface=127.0.0.1 --port={port}")
    context = multiprocessing.get_context("spawn")
    result = context.Queue()
    processes = [
        context.Process(target=federate, args=(name, port, steps, result), daemon=True)
        for name in ("plant", *AGENTS)
    ]
    for process in processes:
        process.start()
    rate = float(result.get(timeout=300))
    for process in processes:
        process.join()
    helics.helicsBrokerWaitForDisconnect(broker, 5000)
    helics.helicsBrokerFree(broker)
    return rate
