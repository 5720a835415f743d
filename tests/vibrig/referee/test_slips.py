from unittest import mock

import numpy as np
import pytest

import vibrig
from receptance.errors import InputError
from vibrig.referee.slips import slips, swept_slips
from vibrig.scenario import Scenario, shipped
from vibrig.verbs.invocation import Invocation
from vibrig.verbs.modes import list_modes

SPRINGS = [[10, -5, 0], [-5, 25, -20], [0, -20, 20]]


def texts(name, changes):
    return [slip.text for slip in slips(Scenario.load(name, changes))]


def quake(file, **keys):
    return {"disturbance": [{"kind": "ground_motion", "file": str(file), **keys}]}


def blow(time):
    return {"disturbance": [{"kind": "impulse", "dof": 1, "impulse": 1, "time": time}]}


def own(file):
    return {"design": {"method": "file", "file": file}}


@pytest.fixture(autouse=True)
def records(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    k = np.arange(200)
    for name, heading, step, peak in [
        ("ms", "time,acc (g)", 20, 0.3),
        ("headed", "time (ms),acc (g)", 20, 0.3),
        ("gal", "time,acc (g)", 0.02, 300),
        ("shaker", "time,acc (g)", 1e-4, 20),
    ]:
        np.savetxt(f"{name}.csv", np.c_[k * step, peak * np.cos(k)], delimiter=",", header=heading, comments="")
    np.savetxt("bare.txt", 3.4 * np.cos(k))
    for period in (0.005, 5, 200):
        np.savez(f"{period}.npz", A=[[0.5]], B=np.ones((1, 6)), C=np.ones((2, 1)), D=np.zeros((2, 6)), period=period)


@pytest.mark.parametrize(
    ("name", "changes", "words"),
    [
        ("building", {"actuators.delay": 20}, "write 20 ms as 0.02"),
        ("building", {"actuators.delay": [0.02, 20], "run": None}, "actuators.delay"),
        ("chain", {"actuators.delay": 20}, "10,000 samples"),
        ("beam", {"actuators.delay": 0.5}, "4.9 cycles"),
        ("beam", {"design.delay": 2}, "design.delay"),
        ("beam", {"actuators.jitter": 0.2}, "actuators.jitter"),
        ("beam", {"actuators.added_delay": [[0, 0], [1, 5]]}, "write 5 ms as 0.005"),
        ("beam", {"actuators.added_delay": [[0, 0], [2000, 0.005]]}, "write 2000 ms as 2"),
        ("identified", {"structure": None, "run": None, "actuators.delay": 20}, "actuators.delay"),
        ("building", {"structure.damping_ratio": 5}, "Write 5 % as 0.05"),
        ("building", {"design.move[2].damping_ratio": 20}, "design.move[2].damping_ratio"),
        ("building", {"disturbance.peak_acceleration": 300}, "30.59 g"),
        ("building", {"disturbance.scale": -981}, "scale = -981"),
        ("building", quake("gal.csv"), "300 g"),
        ("building", quake("bare.txt", units="g", period=0.02), "3.4 g"),
        ("building", quake("ms.csv"), "time (ms)"),
        ("building", quake("bare.txt", units="m/s2", period=10), "write 10 ms as 0.01"),
        ("beam", {"run.duration": 4000}, "write 4000 ms as 4"),
        ("building", blow(500), "disturbance[1].time"),
        ("building", {"run.sample_rate": 0.002}, "0.002 s as 500"),
        ("beam", {"run.sample_rate": 5}, "5 kHz as 5000"),
        ("three_mass", own("5.npz"), "write 5 ms as 0.005"),
        ("three_mass", own("5.npz") | {"run": None}, "write 5 ms as 0.005"),
        ("three_mass", own("200.npz"), "rate in Hz"),
        ("building", {"structure.mass": 3.5e8, "structure.stiffness": 2e5}, "swapped"),
        ("three_mass", {"structure.mass": SPRINGS, "structure.stiffness": "identity"}, "swapped"),
    ],
)
def test_a_slip_is_named(name, changes, words):
    (text,) = texts(name, changes)
    assert words in text


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        *((name, {}) for name in shipped()),
        ("three_mass", {"actuators.delay": 1.4}),
        ("three_mass", own("0.005.npz")),
        ("beam", {"actuators.delay": 0.1}),
        ("beam", {"run.duration": 3600}),
        ("building", {"design.move.damping_ratio": 2}),
        ("building", blow(40)),
        ("building", quake("headed.csv")),
        ("building", quake("gal.csv", scale=1 / 981)),
        ("building", quake("missing.csv")),
        ("beam", quake("shaker.csv")),
        ("chain", {"run.sample_rate": 0.5}),
        ("chain", {"structure.mass": 1e7, "structure.stiffness": 1e4, "run.sample_rate": 1}),  # moored, and slow
        ("three_mass", {"structure.mass": [[1, -0.2], [-0.2, 0.25]], "structure.stiffness": [[1, 0], [0, 2]]}),
    ],
)
def test_what_may_be_meant_passes(name, changes):
    assert not texts(name, changes)


@pytest.mark.parametrize(
    ("mass", "stiffness"),
    [
        ("models/bcsstm01.mat", "models/bcsstk01.rsa"),
        ("models/ansys_rotor_M.txt", "models/ansys_rotor_K.txt"),
        ("models/nlevp_shaft.mat:M", "models/nlevp_shaft.mat:K"),
        ("models/nastran_inboard.op4:MXX", "models/nastran_inboard.op4:KXX"),
        ("benchmarks/yang76.mat:M76", "benchmarks/yang76.mat:K76"),
    ],
)
def test_real_models_are_named_only_when_swapped(shared_data, mass, stiffness):
    assert not slips(Scenario("test", shared_data, {"structure": {"mass": mass, "stiffness": stiffness}}))
    assert slips(Scenario("test", shared_data, {"structure": {"mass": stiffness, "stiffness": mass}}))


def test_real_records_pass(shared_data):
    for file in (shared_data / "ground_motion").iterdir():
        assert not texts("building", quake(file))
    assert not texts("building", quake(shared_data / "benchmarks/ohtori20_kobe.mat", units="m/s2"))


def test_a_sound_large_model_is_not_solved():
    with mock.patch("plant_sim.hardware.structure.StructureSection.build", side_effect=AssertionError):
        assert not texts("building", {"structure.storeys": 100_000})


def test_an_error_names_the_slip():
    with pytest.raises(InputError, match=r"(?s)out of range.*Write 5 % as 0\.05"):
        vibrig.design("building", overrides={"structure.damping_ratio": 5})


def test_a_slip_is_logged_before_the_work_starts(caplog):
    with Invocation("beam", overrides={"run.duration": 4000}).loaded():
        assert "write 4000 ms as 4" in caplog.text


def test_modes_reports_it():
    summary = list_modes(Invocation("building", overrides={"structure.damping_ratio": 5}), 3, False)
    assert summary["findings"][0]["code"] == "unit_slip"


def test_a_sweep_goes_by_its_middle_case(cli):
    for values, count in (([0, 0.02, 20], 0), ([0, 10, 20], 1)):
        assert len(swept_slips(Scenario.load("building", {"sweep": {"grid": {"actuators.delay": values}}}))) == count
    summary = cli.json("sweep", "building", "--grid", "actuators.delay=2,3", "--workers", 1)
    assert "write 2 ms as 0.002" in summary["warnings"][0]


def test_a_modal_test_and_a_function_law_report_it():
    changes = {"actuators.delay": 2, "run.duration": 1}
    ran = vibrig.run("building", overrides=changes, law=lambda t, y: [0, 0])
    for summary in (ran, vibrig.measure("identified", overrides=changes)):
        assert "write 2 ms as 0.002" in summary["warnings"][0]
