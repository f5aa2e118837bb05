"""A follower written from wire-protocol.md alone: python foreign_follower.py PLAN PORT [KEY]."""

import json
import secrets
import sys

import msgpack
import numpy as np
import zmq

plan, port = dict(np.load(sys.argv[1])), int(sys.argv[2])
n, p, leader = len(plan["control"]), len(plan["C"]), plan["input_sizes"][0]
rows = slice(leader, leader + plan["input_sizes"][1])

context = zmq.Context()
broadcast, line = context.socket(zmq.SUB), context.socket(zmq.XPUB)
broadcast.subscribe(b"")
broadcast.subscribe(b"follower")
poller = zmq.Poller()
for socket, number in ((broadcast, port), (line, port + 2)):
    if sys.argv[3:]:
        with open(sys.argv[3]) as stream:
            keys = json.load(stream)
        socket.curve_secretkey = keys["secret"].encode()
        socket.curve_publickey = zmq.curve_public(keys["secret"].encode())
        socket.curve_serverkey = keys["peers"]["plant"].encode()
    socket.connect(f"tcp://127.0.0.1:{number}")
    poller.register(socket, zmq.POLLIN)

run, ticket, seen, last, admitted = "", secrets.token_hex(8), 0, b"", False
estimate, prediction = plan["target_mean"], plan["x0"]


def take(values):
    global seen, last, estimate, prediction
    observation = np.frombuffer(values, "<f8")
    innovation = observation - plan["C"] @ prediction
    state = prediction + plan["state_gain"][seen] @ innovation if len(plan["state_gain"]) else observation
    if seen:
        estimate = estimate + plan["root"][seen - 1] @ (plan["decoder"][seen - 1] @ innovation)
    last = b""
    if seen < n:
        common = plan["control"][seen] @ np.concatenate([state, estimate, [1]])
        prediction = plan["A"] @ state + plan["B"] @ common
        last = common[rows].astype("<f8").tobytes()
    seen += 1


def speak(hello):
    if admitted and last:
        line.send(msgpack.packb([1, "input", run, seen - 1, last]))
    if hello or seen > n:
        line.send(msgpack.packb([1, "hello", run, "follower", str(plan["fingerprint"]), ticket, seen, last]))


while True:
    ready = poller.poll(50)
    if not ready:
        speak(hello=True)
        continue
    frame = ready[0][0].recv()
    if frame[:1] in (b"\x00", b"\x01"):
        continue
    _, kind, its_run, *fields = msgpack.unpackb(frame)
    if kind == "refuse" and fields[0] == ticket:
        sys.exit(f"refused: {fields[1]}")
    if kind == "welcome" and run in ("", its_run) and fields[1] == seen:
        latest, _, values = fields
        for start in range(0, len(values), 8 * p):
            take(values[start : start + 8 * p])
        news, run, admitted = bool(values) or not run, its_run, seen > latest
        if news:
            speak(hello=True)
    elif kind == "state" and its_run == run and admitted and fields[0] == seen:
        take(fields[1])
        speak(hello=False)
    elif kind == "end" and its_run == run:
        break
context.destroy(linger=0)
print(json.dumps({"estimate": estimate.tolist(), "outcome": fields[0]}))
