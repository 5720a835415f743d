"""The exported C, compiled and run. To cover a new kind of law, add a line to `LAWS`."""

import ctypes
import json
import re
import shutil
import subprocess
from dataclasses import replace
from itertools import count

import h5py
import numpy as np
import pytest
import scipy

import vibrig
from receptance import DesignError, InputError
from vibrig.scenario import Scenario
from vibrig.session import Session
from vibrig.verbs.c_single import single_precision
from vibrig.verbs.export import write_exports
from vibrig.verbs.stored_law import StoredLaw

pytestmark = pytest.mark.usefixtures("verdict_only")

STRICT = ["-Wall", "-Wextra", "-pedantic", "-Werror", "-Wconversion", "-Wshadow", "-Wdouble-promotion"]
SCENARIO = {
    "structure": {"model": "chain", "masses": 4, "stiffness": 400, "damping_ratio": 0.01},
    "actuators": {"dofs": [2, 4], "delay": [0.013, 0.03]},
    "design": {"move": [{"mode": 1, "damping_ratio": 0.15}]},
    "run": {"sample_rate": 100, "duration": 2, "initial_displacement": [0, 0.01, 0, 0.02]},
}
VELOCITIES = {"sensors.dofs": [2, 4], "sensors.quantity": "velocity"}
OBSERVED = {"sensors.dofs": [4], "sensors.quantity": "acceleration", "design.predictor": True}


def own(A, B, C, D=0, period=0.0):
    """Changes to the scenario for a law from a file."""
    return {"file": {"A": A, "B": B, "C": C, "D": D, "period": period}}


def stretched():
    """124 states: a shift register, and lags as slow as z = 1 − 1e-6. The states' scales differ by 1e24."""
    A = scipy.linalg.block_diag(np.eye(120, k=-1), np.diag(1 - np.geomspace(1e-6, 0.1, 4)))
    B = np.vstack([np.eye(120, 2), np.full((4, 2), 1e-3)])
    C = -np.hstack([np.outer([1, 0.1], 0.05 * 0.9 ** np.arange(120)), np.ones((2, 4))])
    scale = 10 ** np.random.default_rng(0).uniform(-12, 12, 124)
    return own(A * scale / scale[:, None], B / scale[:, None], C * scale, -0.3 * np.eye(2), 0.01)


def companion(order, pole):
    """A low-pass filter on the last sensor, whose repeated `pole` rounding moves far."""
    A, gain = scipy.linalg.companion(np.poly([pole] * order)), -0.1 * (1 - pole) ** order
    return VELOCITIES | own(A, np.eye(order, 1) * [0, 1], np.eye(1, order) * [[0], [gain]], period=0.01)


UNEVEN = {  # a second sensor and a second command in units of 1e-12
    "sensors.dynamics": [{"num": [1], "den": [1]}, {"num": [1e12], "den": [1]}],
    "actuators.dynamics": [{"num": [1], "den": [1]}, {"num": [1e-12], "den": [1]}],
} | own([[-50, 1], [0, -60]], [[50, 0], [0, 6e-11]], [[-0.5, -0.1], [-1e11, -5e11]])
TUNING = {
    "output": [{"name": "tip", "dofs": [4]}],
    "sensors": {"dofs": [2, 4], "noise": 1e-4},
    "design": {"minimise": "tip", "force_rms": 0.3},
}
FILTER = {"frequency_hz": 1.3, "damping_ratio": 0.3, "gain": [5.0, 10.0]}
LAWS = {
    "tuned": TUNING | {"design.method": "tuned", "design.stiffness_range": [1, 1]},
    "velocity": TUNING | {"design.method": "velocity", "design.gain": 1.0, "design.corner_hz": 10.0},
    "ppf": TUNING | {"design.method": "ppf", "design.filter": [FILTER]},
    "lqg": TUNING | {"design.method": "lqg", "design.force_weight": 1e-4, "design.process_noise": 1.0},
    "state gain": {},
    "state predictor": {"design.predictor": True},
    "observer without delay": {"sensors.dofs": [1, 4], "actuators.delay": 0.0},
    "observer and predictor": OBSERVED,
    "long delay": OBSERVED | {"actuators.delay": [0.1, 0.1234], "run.sample_rate": 1000, "run.duration": 0.6},
    "static": VELOCITIES | {"file": {"D": -0.5 * np.eye(2)}},
    "one state": VELOCITIES | own([[0.9]], [[0.1, 0.1]], [[-0.2], [-0.3]], period=0.01),
    "continuous on the state": own([[-30]], [[0, 0, 0, 0, 0, 10, 0, 20]], [[-0.2], [-0.5]]),
    "stretched": VELOCITIES | stretched(),
    "uneven units": VELOCITIES | UNEVEN,
    "unstable alone": {"sensors.dofs": [4]} | own([[0.05]], [[1]], [[-1], [-7]]),
    "state not all logged": {"run.record": [4]},
}


def compiled(*arguments, compiler="cc", standard="c99"):
    if not shutil.which(compiler):
        pytest.skip(f"there is no compiler `{compiler}`")
    done = subprocess.run([compiler, f"-std={standard}", *STRICT, *arguments], capture_output=True, text=True)
    return done.stderr if done.returncode else ""


class Compiled:
    """NAME.c as a law ``(t, y) -> u``."""

    def __init__(self, source):
        assert not compiled("-O2", "-shared", "-fPIC", source, "-o", source.with_suffix(".so"))
        library, self.header = ctypes.CDLL(source.with_suffix(".so")), source.with_suffix(".h").read_text("ascii")
        self._init, self._step = library[f"{source.stem}_init"], library[f"{source.stem}_step"]
        self.inputs, self._outputs = map(int, re.findall(r"PUTS (\d+)", self.header))
        self._state = np.full(1 + sum(map(int, re.findall(r"(?m)^    \w+ \w+\[(\d+)\];", self.header))), np.nan)
        self.init()

    @property
    def fault(self):
        return self._state.view(np.intc)[0]

    def init(self):
        self._init(self._state.ctypes)

    def __call__(self, t, y):
        y, u = np.array(y, float), np.full(self._outputs, np.nan)
        assert y.shape == (self.inputs,)
        self._step(self._state.ctypes, y.ctypes, u.ctypes)
        return u

    def replay(self, samples):
        return np.array([self(0, y) for y in samples])


@pytest.fixture
def changed(tmp_path):
    """Turns the key "file" of some changes to a scenario into a controller's file."""

    def overrides(changes):
        changes = dict(changes)
        if matrices := changes.pop("file", None):
            np.savez(tmp_path / "own.npz", **matrices)
            changes["design"] = {"method": "file", "file": "own.npz"}
        return changes

    return overrides


@pytest.fixture
def check_c(local_run, changed, tmp_path):
    """``check_c(scenario, changes)`` asserts that the compiled C gives a run's commands, and returns its error.

    It runs once as given, and once with each actuator saturating at half its peak. A law that is unstable without its
    plant would amplify any rounding in a replay of the log, so its C closes the loop instead. It also does if the
    log lacks part of the state.
    """
    names = (tmp_path / f"law{number}.c" for number in count())  # a library is loaded only once under one name

    def run(scenario, changes):
        log = local_run(scenario, changes)
        assert log["summary"]["stable"]
        assert log["summary"]["status"] == "complete"
        controller = vibrig.read_controller(tmp_path / "local.h5")
        controller.save(source := next(names))
        c, y = Compiled(source), samples(log)
        if y.shape[1] < c.inputs or np.abs(np.linalg.eigvals(controller.A)).max(initial=0) > 1:
            commands = local_run(scenario, changes, law=c)["command"]
        else:
            commands = c.replay(y)
        expected = np.clip(log["command"], -log["design/saturation"], log["design/saturation"])
        peak = np.abs(expected).max(axis=0)
        return peak, (np.abs(commands - expected) / peak).max()

    def check(scenario, changes):
        changes = changed(changes)
        peak, free = run(scenario, changes)
        limit, clipped = run(scenario, changes | {"actuators.saturation": (peak / 2).tolist()})
        np.testing.assert_array_equal(limit, peak / 2)
        assert free < 1e-9
        assert clipped < 1e-9
        return max(free, clipped)

    return check


@pytest.fixture
def exported(local_run, changed, tmp_path):
    """Runs the scenario with these changes, and returns the log and the compiled C."""

    def export(changes, single=False):
        log, program = local_run(SCENARIO, changes := changed(changes)), None
        if single:
            session = Session.local(Scenario("test", tmp_path, SCENARIO).changed(changes))
            program = single_precision(session.design(), session.setup.period, session.assess)
        write_exports(StoredLaw.read(tmp_path / "local.h5"), [tmp_path / "law.c"], False, program)
        return log, Compiled(tmp_path / "law.c")

    return export


def samples(log):
    return log["sensors"] if "sensors" in log else np.hstack([log["response/displacement"], log["response/velocity"]])


@pytest.mark.parametrize("law", LAWS)
def test_c_gives_the_logged_commands(hasty, check_c, law):
    check_c(SCENARIO, LAWS[law])


@pytest.mark.parametrize("law", ["state predictor", "observer and predictor", "static", "stretched", "uneven units"])
def test_single_precision_keeps_within_its_estimate(exported, local_run, changed, law):
    log, c = exported(LAWS[law], single=True)
    estimate = float(re.search(r"at most (\S+) of its RMS", c.header)[1])
    error = local_run(SCENARIO, changed(LAWS[law]), law=c)["command"] - log["command"]
    assert "float memory" in c.header
    assert 0 < (np.linalg.norm(error, axis=0) / np.linalg.norm(log["command"], axis=0)).max() < estimate


@pytest.mark.parametrize(
    ("changes", "single", "cause"),
    [
        (companion(6, 0.97), True, "with rounded coefficients the loop is not known to be stable"),
        (companion(3, 0.98), True, "rounding could change a command"),
        (
            VELOCITIES
            | own([[1 - 1e-8]], [[0, 1e-8]], [[0], [-1]], period=0.01)
            | {"sensors.quantity": "displacement"},
            True,
            "rounding could change",
        ),
        (companion(10, 0.95), False, "even in double precision"),
    ],
)
def test_a_law_that_rounding_spoils_is_refused(exported, tmp_path, changes, single, cause):
    with pytest.raises(DesignError, match=cause):
        exported(changes, single)
    assert not list(tmp_path.glob("law.*"))


@pytest.mark.parametrize(("changes", "bad"), [(OBSERVED, np.nan), ({}, -np.inf), ({}, 1.7e308)])
def test_a_fault_gives_zero_commands_until_init(exported, changes, bad):
    log, c = exported(changes | {"actuators.saturation": 100})
    y = samples(log)[:20]
    before = c.replay(y)
    assert before.any()
    assert not c.fault
    assert not c.replay([np.full_like(y[0], bad), *y]).any()
    assert c.fault
    c.init()
    np.testing.assert_array_equal(c.replay(y), before)


def test_text_stays_text_and_the_header_serves_cpp(exported, tmp_path):
    names = ["*/ #error x /*/", "a??/", "Süd\\ $name"]
    exported(OBSERVED | {"actuators.names": names[:2], "sensors.names": names[2:], "actuators.saturation": [2, 3]})
    with h5py.File(tmp_path / "local.h5", "r+") as file:
        file.attrs["name"] = title = "one\\\n*\\\n/ two\r\u202e???/"
    vibrig.read_controller(tmp_path / "local.h5").save(tmp_path / "float.c")
    header = (tmp_path / "float.h").read_text("ascii")
    assert {title, *names, "m/s^2", "stable"} <= set(map(json.loads, re.findall(r'"(?:[^"\\]|\\.)*"', header)))
    assert "clipped at +/-3, expected to start acting 0.03 s" in header
    (main := tmp_path / "main.cpp").write_text(
        '#include "float.h"\n#include "float.h"\n#include "law.h"\n'
        "int main() { float_state s; double y[float_INPUTS] = {1}, u[float_OUTPUTS];\n"
        "float_init(&s); float_step(&s, y, u); return s.fault; }\n"
    )
    assert not compiled("-c", tmp_path / "float.c", "-o", tmp_path / "float.o")
    assert not compiled(main, tmp_path / "float.o", "-o", tmp_path / "main", compiler="c++", standard="c++11")
    subprocess.run(tmp_path / "main", check=True)
    assert "without -ffast-math" in compiled("-fsyntax-only", "-ffast-math", tmp_path / "law.c")
    (tmp_path / "law.h").write_text(header.replace("float_", "law_"))
    assert "different exports" in compiled("-fsyntax-only", tmp_path / "law.c")


@pytest.mark.parametrize(
    ("actuators", "limits"),
    [
        ({"dofs": [2, 4]}, [np.inf, np.inf]),
        ({"dofs": [2, 4], "saturation": 3}, [3, 3]),
        ({"matrix": "B.csv", "saturation": [3, 4]}, [3, 4]),
        ([{"matrix": "B.csv"}, {"dofs": [4], "saturation": 3}], [np.inf, 3]),
        ([{"matrix": "B.csv"}, {"matrix": "B.csv", "saturation": 3}], None),
    ],
)
def test_an_earlier_result_has_its_saturation_in_the_scenario(local_run, tmp_path, actuators, limits):
    local_run(SCENARIO)
    with h5py.File(tmp_path / "local.h5", "r+") as file:
        del file["design/saturation"], file["channels"]
        file.attrs["scenario"] = json.dumps({"actuators": actuators})
    controller = vibrig.read_controller(tmp_path / "local.h5")
    if limits is None:
        with pytest.raises(InputError, match="which actuator has which saturation"):
            controller.save(tmp_path / "law.c")
    else:
        controller.save(tmp_path / "law.c")
        u = np.abs(Compiled(tmp_path / "law.c")(0, np.full(8, 1e6)))
        np.testing.assert_array_equal(np.where(u > 100, np.inf, u), limits)


def test_save_refuses_before_it_writes(local_run, tmp_path):
    local_run(SCENARIO)
    controller = vibrig.read_controller(tmp_path / "local.h5")
    (tmp_path / "taken.h").write_text("mine")
    for name in ("my-law.c", "2nd.c", "_law.c", "é.c", "a.b.c", "law\n.c", "law.C", "law.h", "taken.c"):
        with pytest.raises(InputError, match=r"Begin it with a letter|end the name in|taken\.h exists"):
            controller.save(tmp_path / name)
    with pytest.raises(InputError, match="was changed"):
        replace(controller, D=2 * controller.D).save(tmp_path / "law.c")
    assert {file.name for file in tmp_path.iterdir()} == {"local.h5", "taken.h"}
    assert (tmp_path / "taken.h").read_text() == "mine"
    controller.save(tmp_path / "taken.c", force=True)
    assert "taken_step" in (tmp_path / "taken.h").read_text()


def test_commands(cli):
    summary = cli.json("design", "hydraulic_frame", "-o", "a.h5", "--export", "small.c", "--single")
    assert summary["exports"] == ["small.c", "small.h"]
    assert "clipped at +/-10," in Compiled(cli.folder / "small.c").header
    assert cli.json("export", "a.h5", "law.c")["exports"] == ["law.c", "law.h"]
    (cli.folder / "law.c").unlink()
    assert "law.h exists" in cli("design", "building", "--export", "law.c", status=2).stderr
    (cli.folder / "unsampled.toml").write_text(
        'structure = { model = "chain", masses = 2 }\nactuators.dofs = [1]\n'
        "design.move = [{ mode = 1, damping_ratio = 0.5 }]\n"
    )
    assert "Set run.sample_rate" in cli("design", "unsampled.toml", "--export", "b.c", status=2).stderr
    assert [file.name for file in cli.folder.glob("*.h5")] == ["a.h5"]
