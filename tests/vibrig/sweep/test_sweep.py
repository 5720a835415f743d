import json
import signal
import socket
import sys
import time
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest
import scipy.stats
from matplotlib.figure import Figure

from plant_sim.protocol import LinkError
from receptance.errors import InputError
from vibrig.cli.sweep import _values
from vibrig.results.reading import open_result
from vibrig.scenario import Scenario
from vibrig.session import Session
from vibrig.sweep import cluster, figures, store, workers
from vibrig.sweep.case import run_case
from vibrig.sweep.job import describe
from vibrig.sweep.plan import Plan
from vibrig.sweep.ring_down import trend
from vibrig.sweep.runner import with_flags
from vibrig.sweep.summary import probability, summarise

CROSSING = 1.385258  # of three_mass: Example 4.2 of Bai, Chen and Yang
NOISY = {
    "grid": {"actuators.delay": "0:2:4"},
    "random": {"plant.stiffness_scale": "lognormal:1:0.05"},
    "samples": 6,
    "design": "redone",
}
FLAGS = [
    *("--grid", "actuators.delay=0:2:4", "--random", "plant.stiffness_scale=lognormal:1:0.05"),
    *("--samples", 6, "--design", "redone", "--set", "measurement.noise=0.01"),
]


def scenario(name="three_mass", sets=None, **flags):
    return with_flags(Scenario.load(name, sets), flags)


def plan_of(*arguments, **flags):
    whole = scenario(*arguments, **flags)
    return Plan(whole.changed({"sweep": None}), whole.settings.sweep)


def solved(plan):
    """The outcomes, in this process and last case first."""
    outcomes, job = store.Outcomes.pending(plan), describe(plan)
    outcomes.enter(run_case(job, (i, plan.overrides(i))) for i in reversed(range(plan.count)))
    return outcomes


def read(path):
    with open_result(Path(path)) as result:
        return store.Outcomes.read(result)


def assert_same(one, other):
    np.testing.assert_equal(vars(one), vars(other))


@pytest.fixture(scope="module")
def reference():
    return solved(plan_of("three_mass", {"measurement.noise": 0.01}, **NOISY))


def test_a_frozen_design_fails_at_the_known_crossing():
    delays = [0.1, 0.99 * CROSSING, 1.01 * CROSSING]
    found = solved(plan_of(sets={"run": None}, grid={"actuators.delay": delays}, margin=True))
    assert list(found.status) == ["stable", "stable", "unstable"]
    np.testing.assert_allclose(found.measures["delay_margin"], [CROSSING - 0.1, 0.01 * CROSSING, np.nan], atol=1e-6)
    assert found.measures["decay_rate"][0] == pytest.approx(0.5)
    assert found.measures["pole_error"][0] < 1e-9


def test_frozen_and_redone_are_different_questions():
    summaries = []
    for design in ("frozen", "redone"):
        plan = plan_of("building", grid={"actuators.delay": [0.02, 0.13]}, design=design)
        summaries.append(summarise(plan, solved(plan)))
    frozen, redone = summaries
    assert (frozen["counts"]["stable"], redone["counts"]["stable"]) == (1, 2)
    assert (frozen["design_follows_delay"], redone["design_follows_delay"]) == (False, True)
    assert "21 ms" in frozen["question"]
    assert "its true delay" in redone["question"]
    assert redone["ranges"]["design_delay"]["max"] == pytest.approx(0.131)


def test_a_frozen_design_is_judged_on_each_case_s_actuators():
    sets = {"run": None, "actuators.delay": 0, "design.delay": 0}
    places = [[1, 3], [3, 1], [2, 1]]
    found = solved(plan_of(sets=sets, grid={"actuators.dofs": [*places, [1]]}))
    session = Session.local(Scenario.load("three_mass", sets))
    (F, G), model = session.design().gains, session.setup.structure
    for dofs, rate in zip(places, found.measures["decay_rate"], strict=False):
        B = np.eye(3)[:, np.array(dofs) - 1]
        A = np.block([[np.zeros((3, 3)), np.eye(3)], [B @ G.T - model.K, B @ F.T - model.D]])
        assert rate == pytest.approx(-np.linalg.eigvals(A).real.max())
    assert found.status[3] == "failed"
    assert "actuators" in found.message[3]


def test_each_case_has_its_own_noise():
    plan = plan_of(sets={"measurement.noise": 0.01}, samples=5)
    errors = solved(plan).measures["pole_error"]
    assert len(set(errors)) == 5
    alone = Session.local(plan.base.changed(plan.overrides(3)))
    assessment = alone.assess(alone.design())
    assert assessment.design.placement.problem.error(assessment.achieved) == errors[3]
    assert plan.overrides(3) != plan_of(sets={"measurement.noise": 0.01, "seed": 1}, samples=5).overrides(3)


def test_a_key_without_effect_is_pointed_out():
    plan = plan_of(grid={"design.observer_speed": [2, 3], "actuators.delay": [0.1, 0.2]})
    assert [w.split()[0] for w in summarise(plan, solved(plan))["warnings"]] == ["design.observer_speed"]


@pytest.mark.parametrize(
    ("name", "sets", "delays"),
    [
        ("three_mass", {"run.sample_rate": 20}, [0.5, 1.25, 1.5]),
        ("chain", {}, [0.1, 0.2]),  # its other modes ring for ever
        ("building", {"run.sample_rate": 100, "actuators.saturation": 1e5, "sensors.noise": 1e-4}, [0.09, 0.11]),
    ],
)
def test_simulation_agrees_with_analysis(name, sets, delays):
    grid = {"actuators.delay": delays}
    analysed, simulated = (solved(plan_of(name, sets, grid=grid, method=m)) for m in ("analysis", "simulation"))
    assert list(simulated.status) == list(analysed.status)
    assert set(analysed.status) == {"stable", "unstable"}
    np.testing.assert_allclose(simulated.measures["decay_rate"], analysed.measures["decay_rate"], rtol=0.1)


def test_a_simulated_case_is_the_run(local_run):
    sets = {"run.duration": 5}
    found = solved(plan_of("building", sets, grid={"seed": [0]}, method="simulation")).measures
    run = local_run("building", sets)["summary"]
    assert found["peak_displacement"][0] == pytest.approx(run["displacement"]["peak"])
    assert found["rms_displacement"][0] == pytest.approx(run["displacement"]["rms"])
    assert found["peak_force"][0] == pytest.approx(run["force"]["peak"])


@pytest.mark.parametrize(
    ("envelope", "verdict"),
    [
        (lambda t: np.exp(-12 * t), True),
        (lambda t: np.exp(3 * t), False),
        (lambda t: np.exp(-0.2 * t), None),
        (lambda t: t, None),  # a beat on its way up
        (lambda t: np.exp(-30 * t) + 1e-6 * np.exp(0.3 * t), None),  # a slow instability under a fast decay
    ],
)
def test_a_record_that_cannot_tell_is_undecided(envelope, verdict):
    t = np.linspace(0, 1, 8000)
    power = (envelope(t) * np.sin(900 * t)) ** 2
    assert trend(power, power) is verdict


def test_the_interval_is_clopper_pearson_and_spans_what_is_unknown():
    def exact(hits):
        return scipy.stats.binomtest(hits, 20).proportion_ci()

    status = np.repeat(["stable", "unstable", "undecided", "failed", "pending"], [12, 5, 2, 1, 7])
    np.testing.assert_allclose(probability(status), [0.6, exact(12).low, exact(15).high])
    np.testing.assert_allclose(probability(np.repeat("stable", 20)), [1, exact(20).low, 1])


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("uniform:0.5:2", scipy.stats.uniform(0.5, 1.5)),
        ("normal(1, 0.1)", scipy.stats.norm(1, 0.1)),
        ("lognormal:2:0.3", scipy.stats.lognorm(0.3, scale=2)),
        ("normal:1:1:0.5:3", scipy.stats.truncnorm(-0.5, 2, 1, 1)),
    ],
)
def test_draws_follow_their_law(text, law):
    draws = plan_of(random={"plant.mass_scale": text, "plant.stiffness_scale": text}, samples=4000).draws
    assert scipy.stats.kstest(draws["plant.mass_scale"], law.cdf).pvalue > 0.001
    assert abs(np.corrcoef(*draws.values())[0, 1]) < 0.06


@pytest.mark.parametrize(
    ("key", "text", "values"),
    [
        ("actuators.delay", "0:0.3:4", [0, 0.1, 0.2, 0.3]),
        ("actuators.delay", "0.001:0.1:3:log", [0.001, 0.01, 0.1]),
        ("structure.storeys", "10:20:11", list(range(10, 21))),
        ("actuators.delay", ".1,0.2", [0.1, 0.2]),
        ("actuators.dofs", "[1,2],[3,4]", [[1, 2], [3, 4]]),
        ("design.model", "nominal,identified", ["nominal", "identified"]),
    ],
)
def test_spellings_of_a_grid(key, text, values):
    assert plan_of("building", grid={key: _values(text)}).section.grid[key] == values
    assert plan_of("building", {f"sweep.grid.{key}": _values(text)}).section.grid[key] == values


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ({"grid": {"actuators.dely": [1]}}, "Did you mean 'delay'"),
        ({"grid": {"design.move[3].mode": [1]}}, "out of range"),
        ({"grid": {"actuators.delay": [0.1, -0.1]}}, "actuators.delay.*-0.1"),
        ({"grid": {"design.delay": "-1:1:999"}}, "design.delay.*-1"),
        ({"random": {"actuators.delay": "normal:0.02:0.005"}}, "could draw -0.01"),
        ({"random": {"actuators.delay": "uniform:-1e-9:1"}}, "could draw"),
        ({"random": {"actuators.delay": "uniform:1:1"}}, "empty"),
        ({"random": {"actuators.delay": "gauss:1:1"}}, "unknown distribution"),
        ({"grid": {"actuators.delay": "1:0:5"}}, "empty"),
        ({"grid": {"actuators.delay": "0:1:0"}}, "empty"),
        ({"grid": {"actuators.delay": []}}, "empty"),
        ({"grid": {"actuators.delay": "0:1:0.1"}}, "not a step"),
        ({"grid": {"actuators.delay": "0:nan:3"}}, "finite"),
        ({"grid": {"actuators.delay": "0:1:1e12"}}, "at most"),
        ({"grid": {"actuators.delay": "0:1:9999", "design.delay": "0:1:9999"}}, "99,980,001 cases"),
        ({"grid": {"design.delay": [0, 1]}, "design": "frozen"}, "only the design"),
        ({"grid": {"measurement.noise": [0, 1]}, "design": "frozen"}, "only the design"),
        ({"grid": {"actuators.saturation": [1, 2]}}, "does not see"),
        ({"grid": {"actuators.delay": [0, 1]}, "samples": 9}, "nothing is left to chance"),
        ({"grid": {"actuators.delay": [0]}, "random": {"actuators.delay": "uniform:0:1"}}, "same value"),
    ],
)
def test_bad_input_is_refused_before_any_work(sweep, tmp_path, flags, words):
    with pytest.raises(InputError, match=words):
        sweep(scenario(**flags))
    assert not list(tmp_path.iterdir())


def test_only_the_same_unfinished_sweep_is_resumed(sweep, tmp_path):
    np.savetxt(matrix := tmp_path / "M.txt", np.eye(3))
    asked = scenario(sets={"structure.mass": "M.txt"}, grid={"actuators.delay": "0:1:6"})
    path = tmp_path / "three_mass-sweep.h5"

    def interrupt(phase, done):
        if done == 0.5:
            raise KeyboardInterrupt

    with pytest.raises(InputError, match="--resume"):
        sweep(asked, resume=True)
    with pytest.raises(KeyboardInterrupt):
        sweep(asked, progress=interrupt)
    with pytest.raises(InputError, match="different sweep"):
        sweep(asked.changed({"seed": 1}), path)
    np.savetxt(matrix, 2 * np.eye(3))
    with pytest.raises(InputError, match="different sweep"):
        sweep(asked, path)
    np.savetxt(matrix, np.eye(3))
    assert sweep(asked)["resumed"] == 3
    with pytest.raises(InputError, match="finished"):
        sweep(asked, path)
    assert sweep(asked, path, force=True)["resumed"] == 0


@pytest.mark.slow
def test_signals_lose_nothing_and_leave_no_worker(cli, tmp_path):
    path, flags = tmp_path / "s.h5", [*FLAGS, "--samples", 250]
    kept = np.zeros(1000, bool)

    def finished():
        with suppress(OSError, ValueError):
            return read(path).status != "pending"
        return kept

    if sys.platform == "win32":  # where SIGTERM kills
        ends = [(signal.SIGTERM, 1)] * 2
    else:
        ends = [(signal.SIGKILL, -9), (signal.SIGINT, 130), (signal.SIGTERM, 143)]
    for number, status in ends:
        process = cli.start("sweep", "three_mass", *flags, "-o", path, "--workers", 1)
        deadline = time.monotonic() + 120
        while (seen := finished()).sum() <= kept.sum():
            assert process.poll() is None
            assert time.monotonic() < deadline
            time.sleep(0.05)
        child = psutil.Process(process.pid).children(recursive=True)[-1]
        process.send_signal(number)
        assert "Traceback" not in process.communicate(timeout=60)[1]  # the worker shares this pipe
        assert process.returncode == status
        with suppress(psutil.NoSuchProcess):
            while child.status() != psutil.STATUS_ZOMBIE:
                assert time.monotonic() < deadline
        kept = finished()
        assert kept[seen].all()
    plan, found = plan_of("three_mass", {"measurement.noise": 0.01}, **NOISY | {"samples": 250}), read(path)
    for index in map(int, np.flatnonzero(kept)[::15]):
        outcome = run_case(describe(plan), (index, plan.overrides(index)))
        assert found.measures["decay_rate"][index] == outcome["decay_rate"]


def test_two_workers_give_the_same_numbers(cli, tmp_path, reference, no_shortcuts):
    summary = cli.json("sweep", "three_mass", *FLAGS, "--workers", 2)
    assert_same(read(tmp_path / summary["output"]), reference)
    assert summary["probability_stable"] == np.mean(reference.status == "stable")
    assert (tmp_path / summary["figure"]).stat().st_size > 10_000
    with h5py.File(tmp_path / summary["output"]) as result:
        assert (result.attrs["status"], json.loads(result.attrs["summary"])) == ("complete", summary)
        assert result["cases/values/actuators.delay"].attrs["units"] == "s"
        np.testing.assert_allclose(result["cases/values/actuators.delay"], np.repeat(np.linspace(0, 2, 4), 6))
        assert "journal" not in result


def test_a_killed_worker_is_replaced(reference, no_shortcuts):
    plan = plan_of("three_mass", {"measurement.noise": 0.01}, **NOISY)
    outcomes, before = store.Outcomes.pending(plan), psutil.Process().children()

    def cases():
        for index in range(plan.count):
            if index == 10:
                (worker,) = set(psutil.Process().children()) - set(before)
                worker.kill()
            yield index, plan.overrides(index)

    with workers.local(describe(plan), cases(), 1) as batches:
        outcomes.enter(outcome for batch in batches for outcome in batch)
    assert_same(outcomes, reference)


def test_dask_gives_the_same_numbers(sweep, tmp_path, reference):
    distributed = pytest.importorskip("distributed")
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
    }
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **options) as dask:
        asked = scenario("three_mass", {"measurement.noise": 0.01}, **NOISY)
        summary = sweep(asked, scheduler=dask.scheduler_address)
    assert_same(read(summary["output"]), reference)


def test_dask_missing_or_unreachable(sweep, tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    asked = scenario(grid={"actuators.delay": [0, 1]})
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(LinkError, match="no answer"):
            sweep(asked, scheduler=address)
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(InputError, match=r"vibrig\[dask\]"):
            sweep(asked, scheduler=address)
    assert not list(tmp_path.iterdir())


def test_without_keys_the_chart_crosses_the_margin(sweep):
    summary = sweep(scenario(design="frozen"))
    assert list(summary["grid"]) == ["actuators.delay"]
    assert summary["counts"]["stable"] > summary["counts"]["unstable"] > 0
    assert plan_of("delay_sweep").keys == ["actuators.delay", "design.delay", "plant.stiffness_scale"]


@pytest.mark.parametrize(
    "flags",
    [
        {"random": {"actuators.delay": "uniform:0:2"}, "samples": 12, "margin": True},
        {"grid": {"design.move.mode": [1, 9]}},
        {"grid": {"design.move.mode": [8, 9], "actuators.delay": [0, 1]}},
        {
            "grid": {"actuators.delay": [2, 0], "design.predictor": [False, True], "design.move.mode": [1, 9]},
            "random": {"plant.mass_scale": "uniform:1:1.1"},
            "samples": 1,
        },
    ],
)
def test_panels_draw_from_the_file(sweep, flags):
    with open_result(Path(sweep(scenario(**flags))["output"])) as result:
        for panel in figures.panels(result):
            panel(axes := Figure().add_subplot(), result)
            assert axes.get_xlabel()
            assert axes.has_data()
