"""A user's own linear controller, against a dense sampled loop that shares no code with the product."""

from itertools import pairwise

import control
import h5py
import numpy as np
import pytest
import scipy

import vibrig
from receptance import InputError, shear_building
from vibrig.referee import advice
from vibrig.scenario import Scenario
from vibrig.session import Session

OWN = {"design": {"method": "file", "file": "law.npz"}}
SHORT = {"run.duration": 3}


def assessed(folder, table, **variables):
    np.savez(folder / "law.npz", **variables)
    session = Session.local(Scenario("test", folder, table | OWN))
    return session.assess(session.design())


def growth(plant, law, delays, period):
    """The largest real part of log(z) / period. The state is the plant's, the law's, and the old commands."""
    (A, B, C, D), (a, b, c, d), wait = plant, law, np.round(delays / period, 9)
    (n, m), stored = B.shape, int(wait.max()) + 1
    unit = np.eye(n + len(a) + stored * m)
    x, z, old = unit[:n], unit[n : n + len(a)], unit[n + len(a) :].reshape(stored, m, -1)
    y = C @ x + D @ old[np.maximum(np.ceil(wait).astype(int), 1) - 1, np.arange(m)]
    sent = np.concatenate([(c @ z + d @ y)[None], old])
    for start, end in pairwise(np.unique(np.r_[0, wait % 1, 1])):
        step = scipy.linalg.expm(np.block([[A, B], [np.zeros((m, n + m))]]) * (end - start) * period)
        x = step[:n] @ np.vstack([x, sent[np.ceil(wait - (start + end) / 2).astype(int), np.arange(m)]])
    return np.log(np.abs(np.linalg.eigvals(np.vstack([x, a @ z + b @ y, *sent[:-1]]))).max()) / period


def response(system, points):
    A, B, C, D = system
    return C @ np.linalg.solve(points[:, None, None] * np.eye(len(A)) - A, B) + D


def random_case(seed):
    """A scenario with model error, its true plant, and a controller whose loop gain peaks at about 1."""
    rng, period = np.random.default_rng(seed), 0.01
    n, m, order = rng.integers(2, 7), rng.integers(1, 3), rng.integers(1, 7)
    masses, springs = rng.uniform(0.5, 2, n), 10 ** rng.uniform(2.5, 4.5, n)
    stretch = np.eye(n) - np.eye(n, k=-1)
    K = stretch.T * springs @ stretch
    D = 0.3 * np.diag(masses) + 1e-4 * K + np.diag(rng.uniform(0, 0.5, n))
    dofs, delays, scale = (
        rng.permutation(n)[:m],
        rng.uniform(0, 0.04, m).round(rng.choice([2, 4])),
        rng.choice([1, 1.1]),
    )
    table = {
        "structure": {"mass": masses.tolist(), "damping": D.tolist(), "stiffness": K.tolist()},
        "plant": {"stiffness_scale": float(scale)},
        "actuators": {"dofs": (dofs + 1).tolist(), "delay": delays.tolist()},
        "run": {"sample_rate": 1 / period},
    }
    A = np.block([[np.zeros((n, n)), np.eye(n)], [-scale * K / masses[:, None], -D / masses[:, None]]])
    B = np.vstack([np.zeros((n, m)), np.eye(n)[:, dofs] / masses[:, None]])
    C, direct = np.eye(2 * n), 0 * B
    if seed % 2:
        sensors, derivative = rng.permutation(n)[: rng.integers(1, 3)], rng.integers(3)
        quantity = ["displacement", "velocity", "acceleration"][derivative]
        table["sensors"] = {"dofs": (sensors + 1).tolist(), "quantity": quantity}
        C, direct = (
            np.vstack([C, A[n:]])[derivative * n + sensors],
            np.vstack([direct, B[n:]])[derivative * n + sensors],
        )
    a = 30 * rng.normal(size=(order, order))
    a -= (np.linalg.eigvals(a).real.max() + rng.uniform(1, 30)) * np.eye(order)
    b, c, d = 30 * rng.normal(size=(order, len(C))), rng.normal(size=(m, order)), rng.normal(size=(m, len(C)))
    s = 1j * np.abs(np.linalg.eigvals(A))
    size = rng.uniform(0.3, 4) / np.abs(response((a, b, c, d), s) @ response((A, B, C, direct), s)).max()
    return table, (A, B, C, direct), (a, b, size * c, size * d), delays, period


def test_the_verdict_on_100_random_controllers_equals_the_dense_one(tmp_path):
    verdicts = []
    for seed in range(100):
        table, plant, law, delays, period = random_case(seed)
        continuous = seed % 4 > 1
        sampled = scipy.signal.cont2discrete(law, period, "bilinear" if continuous else "zoh")[:4]
        given = dict(zip("ABCD", law if continuous else sampled, strict=True))
        found, expected = (
            assessed(tmp_path, table, **given, period=period * (not continuous)),
            growth(plant, sampled, delays, period),
        )
        assert found.verdict.stable == (expected < 0), seed
        assert found.verdict.rightmost.real == pytest.approx(expected, rel=1e-6), seed
        if found.verdict.stable and seed < 24 and found.delay_margin < 1:
            inside, outside = (growth(plant, sampled, delays + found.delay_margin + t, period) for t in (-1e-6, 1e-6))
            assert inside < 0 < outside, seed
        verdicts.append(found.verdict.stable)
    assert 20 < sum(verdicts) < 80


@pytest.mark.parametrize("seed", range(8))
def test_without_a_sample_rate_a_continuous_controller_is_judged_as_it_is(tmp_path, seed):
    table, plant, (a, b, c, d), _, _ = random_case(seed)
    table["actuators"]["delay"], d = 0, 0 * d
    found = assessed(tmp_path, table | {"run": None}, A=a, B=b, C=c, D=d, period=0)
    poles = control.feedback(control.ss(*plant), control.ss(a, b, c, d), sign=1).poles()
    assert found.verdict.rightmost.real == pytest.approx(poles.real.max(), rel=1e-7)


def test_collocated_velocity_feedback_is_not_taken_for_a_pole_placement(tmp_path):
    table = Scenario.load("building", {"run": None, "actuators.delay": 0}).table
    found = assessed(tmp_path, table, D=-1e6 * np.eye(20)[[13, 19]])
    model, dampers = found.plant.structure, 1e6 * np.diag(np.isin(np.arange(10), [3, 9]))
    A = np.vstack([np.eye(10, 20, 10), -np.linalg.solve(model.M, np.hstack([model.K, model.D + dampers]))])
    assert found.verdict.stable
    assert found.verdict.rightmost.real == pytest.approx(np.linalg.eigvals(A).real.max())
    assert advice.summarise(found)["gain_norms"] == {"F": 1e6, "G": 0}


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("building", {}),
        ("building", {"sensors.dofs": [3, 7, 10], "sensors.quantity": "acceleration", "design.predictor": True}),
        ("chain", {"design.predictor": True, "run.sample_rate": 100, "design.delay": None}),
    ],
)
def test_an_export_comes_back_as_the_same_loop(local_run, tmp_path, name, changes):
    ours = local_run(name, changes | SHORT)
    vibrig.read_controller(tmp_path / "local.h5").save(tmp_path / "law.mat")
    own = local_run(name, changes | SHORT | {"design.method": "file", "design.file": str(tmp_path / "law.mat")})
    assert own["summary"]["stable"] is ours["summary"]["stable"] is True
    assert own["summary"]["delay_margin"] == pytest.approx(ours["summary"]["delay_margin"], rel=0.01)
    assert own["summary"]["findings"][0]["code"] == "unused_keys"
    np.testing.assert_allclose(own["command"], ours["command"], atol=1e-8 * np.abs(ours["command"]).max())
    again, first = vibrig.read_controller(tmp_path / "local.h5"), scipy.io.loadmat(tmp_path / "law.mat")
    for key in "ABCD":
        np.testing.assert_array_equal(getattr(again, key).ravel(), first[key].ravel())


@pytest.mark.slow
def test_every_verb_takes_it(cli):
    lead = control.ss(control.tf([-1.5e6 * 40, 0], [1, 40]))  # from the roof's displacement, about its velocity
    np.savez(cli.folder / "law.npz", A=lead.A, B=lead.B, C=lead.C, D=lead.D, period=0)
    (cli.folder / "own.toml").write_text(
        '[structure]\nmodel = "shear_building"\nstoreys = 3\ndamping_ratio = 0.02\n[sensors]\ndofs = [3]\n'
        '[actuators]\ndofs = [3]\ndelay = 0.003\n[design]\nmethod = "file"\nfile = "law.npz"\n'
        "[run]\nsample_rate = 200\nduration = 3\ninitial_velocity = [0, 0, 0.1]\n"
    )
    margin = cli.json("margin", "own.toml")
    edge = 0.003 + margin["delay_margin"]
    assert margin["crossings"][0]["delay"] == margin["stable_delays"][0][1]
    assert "Tustin" in cli("run", "own.toml").stdout
    grid = f"actuators.delay={0.9 * edge},{1.1 * edge}"
    for method in ("analysis", "simulation"):
        counts = cli.json("sweep", "own.toml", "--grid", grid, "--method", method, "--workers", 1)["counts"]
        assert (counts["stable"], counts["unstable"]) == (1, 1)
    cli("export", "own.h5", "back.npz")
    back = np.load(cli.folder / "back.npz")
    assert back["D"] == pytest.approx(lead.sample(0.005, "bilinear").D)
    report = cli.json("report", "own.h5", "own-margin.h5", "own-sweep.h5")
    assert [result["verdict"] for result in report["results"][:2]] == ["The design is stable"] * 2
    assert not report["warnings"]


def test_a_rig_without_a_model_is_judged_on_its_fit(tmp_path, served):
    changes = {"sensors.dofs": [10], "sensors.quantity": "velocity", "actuators.dofs": [10], "design": None}
    address = served("building", changes)
    law = control.ss([[-200]], [[200]], [[-3e5]], 0)
    true = vibrig.design("building", tmp_path / "a.h5", overrides=changes, law=law)
    unknown = changes | {"structure": None, "measurement.band_hz": [0.2, 16]}
    fitted = vibrig.design("building", tmp_path / "b.h5", overrides=unknown, law=law, connect=address)
    assert "judged_on_fit" in [finding["code"] for finding in fitted["findings"]]
    assert fitted["rightmost_root"] == pytest.approx(true["rightmost_root"], rel=0.01)


def test_python_takes_a_state_space_and_says_when_its_sign_is_wrong(tmp_path):
    model, changes = shear_building(), SHORT | {"actuators.delay": 0.002}
    law = control.ss(-300 * np.eye(2), 300 * np.eye(2 * model.size)[[13, 19]], -1e6 * np.eye(2), 0).sample(0.002)
    summary = vibrig.run("building", tmp_path / "a.h5", law=law, overrides=changes)
    assert summary["stable"] is True
    with h5py.File(tmp_path / "a.h5") as result:
        y = np.hstack([result["response/displacement"], result["response/velocity"]])
        expected = control.forced_response(law, result["time"][:], y.T).outputs.T
        np.testing.assert_allclose(result["command"], expected, atol=1e-9 * np.abs(expected).max())
    with pytest.raises(vibrig.RunError, match="sign reversed") as refusal:
        vibrig.design("building", tmp_path / "b.h5", law=-law, overrides=changes)
    assert refusal.value.summary["stable"] is False
    with pytest.raises(InputError, match="a function cannot be judged"):
        vibrig.design("building", tmp_path / "c.h5", law=lambda t, y: 0)


GOOD = {"A": [[0.5]], "B": np.ones((1, 6)), "C": np.ones((2, 1)), "D": np.zeros((2, 6)), "period": 0.005}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"period": None}, "one number as `period`"),
        ({"period": 0.01}, "sampled at 100 Hz .* the loop at 200 Hz"),
        ({"period": -1}, "must be in seconds"),
        ({"D": np.zeros((6, 2))}, "D is 6 × 2, but must be 2 × 6"),
        ({"B": np.ones((1, 3))}, "B is 1 × 3, but must be 1 × 6.* full state"),
        ({"C": None}, "C is missing"),
        ({"A": None}, "B is 1 × 6, but must be 0 × 6"),
        ({"A": [[np.nan]]}, "not finite"),
        ({"B": np.full((1, 6), 1e200)}, "entries below"),
        ({"Ts": 0}, "one number as `period`"),
        (dict.fromkeys("ABC") | {f"{name}k": GOOD[name] for name in "ABCD"}, "as in FILE:Ak"),
        ({f"{name}c": GOOD[name] for name in "ABC"}, "as in FILE:Ac"),
        (dict.fromkeys("ABC") | {f"K{name}": GOOD[name] for name in "ABC"}, "it has KA but no A"),
        ({"InputDelay": 0.1}, "InputDelay is not zero"),
        ({"E": [[2.0]]}, "descriptor"),
        ({"actuator_delay": [1, 2, 3]}, "actuator_delay: delay must be one number, or 2"),
        (dict.fromkeys("ABCD"), "needs the variables A, B, C, D and period"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, changes, message):
    variables = {key: value for key, value in (GOOD | changes).items() if value is not None}
    with pytest.raises(InputError, match=f"design.file: .*{message}"):
        assessed(tmp_path, Scenario.load("three_mass").table, **variables)


def test_dt_true_stands_for_the_scenario_s_period(tmp_path):
    matrices = {name: GOOD[name] for name in "ABCD"}
    assert assessed(tmp_path, Scenario.load("three_mass").table, **matrices, dt=True).design.law.period == 0.005


def test_a_root_that_stays_on_the_axis_leaves_no_stable_delay(tmp_path):
    one = {"actuators.dofs": [10], "actuators.delay": 0.002, "sensors.dofs": [10], "sensors.quantity": "velocity"}
    found = assessed(tmp_path, Scenario.load("building", one).table, A=0, B=1, C=-1e5, D=-1e6, period=0)
    assert found.verdict.stable is None
    assert advice.summarise(found)["stable_delays"] is None


def test_the_margin_stands_where_only_far_delays_are_unknown(tmp_path):
    table = {"structure": {"mass": [1, 1], "stiffness": [[1e2, 0], [0, 1e10]]}, "actuators": {"matrix": [[1], [1]]}}
    summary = advice.summarise(assessed(tmp_path, table, D=[0, 0, -1e-3, -1e-3]))
    assert summary["stable_delays"] is None
    assert summary["delay_margin"] == pytest.approx(np.pi / 2 / 1e5, rel=1e-4)  # a quarter of the fast mode's cycle


def test_a_file_without_its_method_is_not_passed_over():
    with pytest.raises(InputError, match='file belongs to method = "file"'):
        Scenario.load("building", {"design.file": "law.npz"})


def test_a_matlab_struct_with_vectors_and_a_scalar_zero(tmp_path):
    scipy.io.savemat(tmp_path / "k.mat", {"K": {"a": 0.5, "b": np.ones(6), "c": [1.0, 2], "d": 0, "Ts": 0.005}, "A": 1})
    scenario = Scenario.load("three_mass", {"design": {"method": "file", "file": f"{tmp_path}/k.mat:K"}})
    law = Session.local(scenario).design().law
    assert (law.period, law.system.C.tolist(), law.system.D.shape) == (0.005, [[1], [2]], (2, 6))


@pytest.mark.parametrize("suffix", ["mat", "npz"])
def test_an_export_in_other_units_is_named(local_run, tmp_path, suffix):
    local_run("building", SHORT | {"sensors.dofs": [10]})
    vibrig.read_controller(tmp_path / "local.h5").save(path := tmp_path / f"law.{suffix}")
    for unit in ("m", "mm"):
        changes = {"sensors": {"dofs": [10], "unit": unit}, "design": {"method": "file", "file": str(path)}}
        findings = local_run("building", SHORT | changes)["summary"]["findings"]
        assert ("other_units" in [finding["code"] for finding in findings]) == (unit == "mm")
