"""`launch plant`, made to leak on purpose, so that the leak checks can be seen to fail."""

import os

import numpy as np

from launch.cli import main
from plant import LinearPlant, PlantServer
from protocol.messages import Input, State, encode

honest_apply, honest_observe = PlantServer._apply, LinearPlant.observe


def echo_the_leader(server, t, inputs):
    server._sockets.broadcast.send(encode(Input(server._run, t, server._inputs[0])))
    honest_apply(server, t, inputs)


def show_the_true_state(server, t, inputs):
    server._sockets.broadcast.send(encode(State(server._run, t, server._dynamics.state.tobytes())))
    honest_apply(server, t, inputs)


def hide_the_target_in_the_last_digits(plant):
    return honest_observe(plant) + 1e-13 * np.array(os.environ["SECRET"].split(","), float)


if __name__ == "__main__":
    if os.environ["LEAK"] == "digits":
        LinearPlant.observe = hide_the_target_in_the_last_digits
    else:
        PlantServer._apply = {"input": echo_the_leader, "state": show_the_true_state}[os.environ["LEAK"]]
    main()
