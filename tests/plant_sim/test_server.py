"""The plant over a real socket, on loopback."""

import json
import time

import numpy as np
import pytest
import zmq

from plant_sim.client import Client
from plant_sim.engine.clock import Run
from plant_sim.protocol import MOST_BYTES, LinkError, ProtocolError, decode, encode
from vibrig.scenario import Scenario

START = {"type": "start", "sample_rate": 200, "samples": 10**6, "record": [0]}


@pytest.fixture
def socket():
    with zmq.Context() as context, context.socket(zmq.DEALER) as dealer:
        dealer.linger, dealer.rcvtimeo = 0, 20_000
        yield dealer


def ask(socket, frame):
    socket.send(frame if isinstance(frame, bytes) else encode(frame))
    return decode(socket.recv())


def test_the_frame_is_json_and_little_endian_arrays():
    header, _, body = encode({"type": "x", "a": np.array([[1.0, 2.0]], ">f4"), "z": np.array([1j])}).partition(b"\n")
    assert json.loads(header) == {"version": 1, "type": "x", "arrays": [["a", "f8", [1, 2]], ["z", "c16", [1]]]}
    assert np.frombuffer(body, "<f8").tolist() == [1, 2, 0, 1]


def test_a_damaged_frame_decodes_or_is_refused():
    rng, frame, refused = (np.random.default_rng(0), encode({"type": "commands", "commands": np.ones((2, 2))}), 0)
    for _ in range(5000):
        damaged = bytearray(frame[: rng.integers(len(frame) - 3, len(frame) + 9)])
        damaged[rng.integers(60)] = rng.choice(list(b'[]{}",:-0129e.\n\xff'))
        try:
            assert isinstance(decode(bytes(damaged))["type"], str)
        except ProtocolError:
            refused += 1
    assert refused > 4000


def test_bad_messages_get_an_error_and_the_plant_goes_on(served, socket):
    socket.connect(served("three_mass"))
    bad = {
        "malformed": [
            b"",
            b"\xff\xfe",
            b"[" * 100_000,
            b'{"version":1}',
            b'{"version":1,"type":"receptance","arrays":[["s","c16",[9999999999]]]}\n',
            {"type": "dance"},
            {"type": "receptance", "s": [1, 2]},
            {"type": "receptance", "s": np.array([np.nan])},
            START | {"samples": -1},
            START | {"sample_rate": "fast"},
            START | {"record": [3]},
            START | {"mix": np.ones((1, 5))},
        ],
        "version": [b'{"version":2,"type":"describe"}'],
        "oversized": [bytes(MOST_BYTES + 1), {"type": "receptance", "s": np.ones(200_000)}],
        "stale": [{"type": "commands", "run": 7, "first": 0, "commands": np.zeros((1, 2))}, {"type": "stop", "run": 0}],
    }
    for code, frames in bad.items():
        assert [ask(socket, frame)["code"] for frame in frames] == [code] * len(frames)
    assert ask(socket, START)["type"] == "started"
    assert decode(socket.recv())["sensors"].shape == (20, 6)
    commands = {"type": "commands", "run": 1, "first": 0, "commands": np.zeros((20, 2))}
    assert ask(socket, commands | {"first": 3})["code"] == "stale"
    assert ask(socket, commands | {"commands": np.zeros((20, 3))})["code"] == "malformed"
    assert ask(socket, commands)["first"] == 20
    socket.send(encode({"type": "stop", "run": 1}))
    while decode(socket.recv())["type"] != "done":
        pass
    assert ask(socket, commands | {"first": 20})["code"] == "stale"


def test_a_req_socket_is_served(served):
    with zmq.Context() as context, context.socket(zmq.REQ) as request:
        request.linger, request.rcvtimeo = 0, 20_000
        request.connect(served("three_mass"))
        assert ask(request, {"type": "describe"})["actuators"] == 2


def test_served_receptance_has_seeded_noise(served):
    s = 0.3 + 1j * np.linspace(1, 2, 400)
    K = 2 * np.eye(10) - np.eye(10, k=1) - np.eye(10, k=-1) - np.diag(np.arange(10) == 9)
    exact = np.linalg.inv(s[:, None, None] ** 2 * np.eye(10) + K)[:, :, :3]
    with Client(served("chain", {"measurement.noise": 0.01})) as link:
        first, again, other = (link.receptance(s, (10, 3), draw) for draw in (0, 0, 1))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert np.std(first / exact) == pytest.approx(0.01, rel=0.05)


def test_watchdog_zeroes_the_force_and_frees_the_plant(cli, socket):
    _, address = cli.plant("three_mass", "--set", "run.watchdog=1.5")
    socket.connect(address)
    assert ask(socket, START | {"clock": "realtime"})["type"] == "started"
    socket.send(encode({"type": "commands", "run": 1, "first": 0, "commands": np.ones((30, 2))}))
    with Client(address) as second:
        with pytest.raises(LinkError, match="a controller is running"):
            second.request(START, "started")
        forces = []
        while (message := decode(socket.recv()))["type"] != "done":
            forces += message["force"][:, 0].tolist() if message["type"] == "log" else []
        assert message["status"] == "watchdog"
        assert (forces[100], forces[-1]) == (1, 0)  # held while the commands were missing, then dropped
        assert second.request(START, "started")["run"] == 2


@pytest.mark.parametrize("clock", ["lockstep", "realtime"])
@pytest.mark.parametrize("jitter", [0, 0.01])
def test_a_stop_zeroes_the_force_and_voids_the_commands_on_their_way(clock, jitter):
    sent = []
    plant = Scenario.load("three_mass", {"actuators.jitter": jitter}).plant()
    run = Run(plant, START | {"clock": clock, "block": 5}, 1, sent.append)
    run.commands({"type": "commands", "first": 0, "commands": np.ones((1000, 2))})
    end = time.monotonic() + 20
    while max(message.get("first", 0) for message in sent) < 40 and time.monotonic() < end:
        run.tick()
    run.finish("stopped")
    for name in ("force", "mean_force"):
        force = np.vstack([message[name] for message in sent if message["type"] == "log"])
        assert (force[-3].tolist(), force[-1].tolist()) == ([1, 1], [0, 0])
    assert (sent[-1]["status"], sent[-1]["force"]) == ("stopped", [0, 0])


def test_a_late_command_is_counted_and_not_applied(cli, socket):
    socket.connect(cli.plant("three_mass", "--set", "actuators.delay=0.4", "--set", "run.watchdog=9")[1])
    ask(socket, {"type": "start", "sample_rate": 5, "samples": 8, "clock": "realtime"})
    commands = {"type": "commands", "run": 1}
    socket.send(encode(commands | {"first": 0, "commands": np.ones((1, 2))}))
    logs = []
    while (message := decode(socket.recv()))["type"] != "done":
        logs += [message] * (message["type"] == "log")
        if message["type"] == "samples" and message["first"] <= 4 < message["first"] + len(message["sensors"]):
            socket.send(encode(commands | {"first": 1, "commands": np.arange(2.0, 9).repeat(2).reshape(7, 2)}))
    force, missed, latency = (np.concatenate([log[key] for log in logs]) for key in ("force", "missed", "latency"))
    assert missed[:3].tolist() == [0, 1, 1]
    assert np.array_equal(missed, latency > 0.4)
    assert force[:5, 0].tolist() == [0, 0, 1, 1, 1]
    assert force[7, 0] == 6


def test_a_lost_plant_is_noticed_in_the_middle_of_a_wait(cli):
    plant, address = cli.plant("three_mass")
    with Client(address) as link:
        link.describe()
        plant.kill()
        began = time.monotonic()
        with pytest.raises(LinkError, match="lost"):
            link.receive(60)
    assert time.monotonic() - began < 30


def test_keys(cli):
    assert "keygen" in cli("plant", "three_mass", "--bind", "tcp://0.0.0.0:*", status=2).stderr
    cli("keygen")
    cli("keygen", "other")
    assert "exists" in cli("keygen", status=2).stderr
    (cli.folder / "other/plant.key").write_bytes((cli.folder / "keys/plant.key").read_bytes())
    _, address = cli.plant("three_mass", "--keys", "keys")
    for folder in (cli.folder / "other", None):
        with Client(address, folder) as stranger, pytest.raises(LinkError, match="keys"):
            stranger.describe()
    assert cli.json("control", "three_mass", "--connect", address, "--keys", "keys")["status"] == "complete"
