import re

import numpy as np
import pytest
import scipy.io

from receptance.errors import DesignError, InputError
from vibrig.scenario import Scenario, parse_overrides, shipped
from vibrig.session import Session, loop_request


def prepare(name, *sets):
    session = Session.local(Scenario.load(name, parse_overrides(sets)))
    loop_request(session)
    return session.design()


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("actuators.dealy=0.1", "actuators: unknown key 'dealy'. Did you mean 'delay'?"),
        ("desing.method=hybrid", "unknown key 'desing'. Did you mean 'design'?"),
        ("structure.stifness=1", "structure: unknown key 'stifness'. Did you mean 'stiffness'?"),
        ("design.move[1].dampng_ratio=1", "design.move[1]: unknown key 'dampng_ratio'"),
        ("design.method=hybird", "design.method: unknown value 'hybird'. Did you mean 'hybrid'?"),
        ("actuators.delay=-0.1", "actuators.delay: this must be greater than or equal to 0"),
        ("actuators.delay=[0.1,-1]", "actuators.delay[2]: this must be greater"),
        ("actuators.delay=[0.1]", "actuators.delay: expected 2 values"),
        ("actuators.delay=true", "actuators.delay: this must be a valid number"),
        ("actuators.dofs=[0]", "actuators.dofs: DOF 0 is out of range. Choose from 1 to 3."),
        ("actuators.dofs=['1Z']", "does not label its DOFs"),
        ("actuators.dofs=", "actuators: one of the keys dofs, matrix is needed"),
        ("structure.stiffness=[[1,2],[3]]", "structure.stiffness: the rows must have one length"),
        ("structure.stiffness=[[1,0],[0,1]]", "structure.stiffness"),
        ("structure.stiffness[2][3]=nan", "structure.stiffness[2][3]: this must be a finite number"),
        ("structure.stiffness=absent.mat:K", "absent.mat"),
        ("structure.stiffness=model.mat:KK", "Kr"),
        ("structure.damping_ratio=0.02", "damping and damping_ratio exclude each other"),
        ("design.move.mode=4", "design.move[1]: mode 4 is out of range. The model has 3 oscillating modes"),
        ("design.move.to='-1+700j'", "above the Nyquist frequency of 100 Hz"),
        ("design.move.to='-1'", "needs a complex target, or two real ones"),
        ("design.move.to='fast'", "'fast' is no finite complex number"),
        ("design.move[2].mode=1", "entry 2 is out of range"),
        ("design.move=[{mode=1,damping_ratio=0.3},{mode=1,damping_ratio=0.2}]", "design.move[2]: an earlier entry"),
        ("run.sample_rate=", "run.sample_rate: this key is missing"),
        ("run.duration=1e-9", "run.duration"),
        ("run.record=[4]", "run.record: DOF 4 is out of range"),
        ("run.initial_displacement=[1]", "run.initial_displacement: expected 3 values"),
        ("disturbance=[{kind='harmonc'}]", "disturbance[1].kind: unknown value 'harmonc'. Did you mean 'harmonic'?"),
        ("disturbance=[{kind='impulse',dof=1}]", "disturbance[1].impulse: this key is missing"),
        ("disturbance={kind='impulse'}", "[[disturbance]]"),
        ("disturbance=[{kind='harmonic',dof=1,amplitude=1,frequency_hz=101}]", "disturbance[1]: 101 Hz is not below"),
        ("disturbance=[{kind='ground_motion',file='absent.AT2'}]", "disturbance[1]: file:"),
    ],
)
def test_bad_input_names_the_key_and_the_mend(assignment, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scipy.io.savemat("model.mat", {"Kr": np.eye(3), "Mr": np.eye(3)})
    with pytest.raises(InputError, match=re.escape(message)):
        prepare("three_mass", assignment)


def test_a_mode_out_of_reach_names_its_entry():
    string = ["structure.stiffness=[[2,-1,0],[-1,2,-1],[0,-1,2]]", "structure.damping="]
    string.append("design.move=[{mode=1,damping_ratio=0.1},{mode=2,damping_ratio=0.1}]")
    with pytest.raises(DesignError, match=r"design.move\[2\]: no actuator can move mode 2.*DOF [13]"):
        prepare("three_mass", *string, "actuators.dofs=[2]")
    with pytest.raises(DesignError, match=r"design.move\[2\]: the sensors cannot see"):
        prepare("three_mass", *string, "sensors.dofs=[2]")


@pytest.mark.parametrize(
    ("move", "targets"),
    [
        ("{mode=1,frequency_hz=0.5,damping_ratio=0.6}", np.pi * np.array([-0.6 + 0.8j, -0.6 - 0.8j])),
        ("{mode=1,frequency_hz=0.5,damping_ratio=1.25}", np.pi * np.array([-0.5, -2])),
        ("{pole='-0.15-1i',to='−1 ± 2i'}", [-1 + 2j, -1 - 2j]),
        ("{mode=1,to=['-1',-2]}", [-1, -2]),
    ],
)
def test_ways_to_write_a_target(move, targets):
    problem = prepare("three_mass", f"design.move=[{move}]").placement.problem
    assert problem.poles[0] == pytest.approx(-0.15116023 + 1.03717271j)
    assert problem.targets == pytest.approx(targets)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_as_windows_saves_it(tmp_path, encoding):
    text = shipped()["building"].read_text(encoding="utf-8")
    (tmp_path / "mine.toml").write_text(text, encoding=encoding, newline="\r\n")
    assert Scenario.load(tmp_path / "mine.toml").table == Scenario.load("building").table


def test_paths_are_relative_to_the_scenario(cli):
    (folder := cli.folder / "job").mkdir()
    scipy.io.mmwrite(folder / "K.mtx", np.diag([4.0, 9.0]) * (2 * np.pi) ** 2)
    (folder / "s.toml").write_text('[structure]\nmass = "identity"\nstiffness = "K.mtx"\ndamping_ratio = 0.03\n')
    modes = cli.json("modes", "job/s.toml")["modes"]
    assert [mode["frequency_hz"] for mode in modes] == pytest.approx([2, 3])
    assert [mode["damping_ratio"] for mode in modes] == pytest.approx([0.03, 0.03])
    assert [mode["best_actuator_dofs"][0] for mode in modes] == [1, 2]
    assert cli("design", "job/s.toml", status=2).stderr.startswith(
        "vibrig: job/s.toml: the [design] section is missing"
    )


def test_init(cli):
    assert set(cli.json("init")["scenarios"]) == set(shipped())
    cli("init", "beam")
    assert "--force" in cli("init", "beam", status=2).stderr
    assert cli.json("design", "beam.toml")["stable"] is True
