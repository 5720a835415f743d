"""A rig of one's own, written from docs/protocol.md with no import from vibrig.

    python examples/own_rig.py tcp://127.0.0.1:5555
    vibrig control three_mass --connect tcp://127.0.0.1:5555

Three masses, 10 % stiffer than the scenario's model, stand in for the hardware. The rig serves one run.
"""

import json
import sys

import numpy as np
import zmq
from scipy.linalg import expm

D = np.array([[2.5, -0.5, 0], [-0.5, 2.5, -2], [0, -2, 2]])
K = 1.1 * np.array([[10, -5, 0], [-5, 25, -20], [0, -20, 20]])
B = np.array([[1.0, 0], [0, 0], [0, 1]])
DELAY = 0.1  # s; a whole number of samples here
TYPES = {"f8": "<f8", "c16": "<c16"}


def receive(socket: zmq.Socket) -> tuple[bytes, dict]:
    peer, frame = socket.recv_multipart()
    header, _, body = frame.partition(b"\n")
    message, offset = json.loads(header), 0
    for name, kind, shape in message.get("arrays", []):
        message[name] = np.frombuffer(body, TYPES[kind], int(np.prod(shape)), offset).reshape(shape)
        offset += message[name].nbytes
    return peer, message


def send(socket: zmq.Socket, peer: bytes, header: dict, **arrays: np.ndarray) -> None:
    layout = [[name, "c16" if np.iscomplexobj(a) else "f8", a.shape] for name, a in arrays.items()]
    body = b"".join(arrays[name].astype(TYPES[kind]).tobytes() for name, kind, _ in layout)
    socket.send_multipart(
        [peer, json.dumps({"version": 1, "arrays": layout} | header).encode() + b"\n" + body]
    )


def run(socket: zmq.Socket, peer: bytes, start: dict) -> None:
    """One sample out, one command in. On real hardware, read and write the converters here."""
    period, record = 1 / start["sample_rate"], start["record"]
    system = np.block([[np.zeros((3, 3)), np.eye(3), np.zeros((3, 2))], [-K, -D, B], [np.zeros((2, 8))]])
    step = expm(system * period)[:6]
    state = np.array([0.01, 0.01, 0.01, 0, 0, 0])
    queue = [np.zeros(2)] * round(DELAY / period)  # the commands on their way to the actuators
    send(socket, peer, {"type": "started", "run": 1})
    for k in range(start["samples"]):
        send(socket, peer, {"type": "samples", "run": 1, "first": k}, sensors=state[None])
        _, message = receive(socket)
        if message["type"] == "stop":
            return send(socket, peer, {"type": "done", "run": 1, "status": "stopped"})
        queue.append(message["commands"][0])
        force = queue.pop(0)
        send(
            socket,
            peer,
            {"type": "log", "run": 1, "first": k},
            displacement=state[None, record],
            force=force[None],
        )
        state = step @ np.concatenate([state, force])
    send(socket, peer, {"type": "done", "run": 1, "status": "complete"})


def serve(address: str) -> None:
    with zmq.Context() as context, context.socket(zmq.ROUTER) as socket:
        socket.rcvtimeo, socket.linger = 600_000, 2000  # ms
        socket.bind(address)
        print("Serving at", socket.last_endpoint.decode(), flush=True)
        while True:
            peer, message = receive(socket)
            if message["type"] == "describe":
                hardware = {"actuators": 2, "outputs": 3, "quantity": "state", "delay": [DELAY, DELAY]}
                offers = {
                    "clocks": ["lockstep"],
                    "features": ["receptance"],
                    "logs": ["displacement", "force"],
                }
                send(socket, peer, {"type": "description"} | hardware | offers)
            elif message["type"] == "receptance":
                H = np.array([np.linalg.solve(s * s * np.eye(3) + s * D + K, B) for s in message["s"]])
                send(socket, peer, {"type": "receptance"}, H=H)
            elif message["type"] == "start":
                return run(socket, peer, message)


if __name__ == "__main__":
    serve(sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5555")
