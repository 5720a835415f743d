"""Loops whose sampled form differs from the continuous one. The figures come from dense eigensolutions."""

import re
from pathlib import Path

import numpy as np
import pytest
import verdicts
from dense_loop import draw

from controller.families.placement import design, solution
from vibrig.referee import advice
from vibrig.scenario import Scenario
from vibrig.scenario.overrides import parse_overrides
from vibrig.session import Session

CASES = Path(__file__).parent / "cases"


def assessed(name, changes=None):
    session = Session.local(Scenario.load(CASES / f"{name}.toml", changes))
    return session.assess(session.design())


def codes(summary):
    return [finding["code"] for finding in summary["findings"]]


def damping(assessment):
    return [row["after"]["damping_ratio"] for row in assessment.modes if row["target"]]


@pytest.fixture
def as_in_the_paper(monkeypatch):
    """The continuous design, neither corrected nor repaired."""
    monkeypatch.setattr(solution, "NOTICEABLE", np.inf)
    monkeypatch.setattr(design, "repaired", lambda first, *_: first)


@pytest.mark.usefixtures("as_in_the_paper")
class TestTheContinuousDesign:
    @pytest.mark.slow
    def test_modes_above_nyquist_make_a_large_model_grow(self, local_run, verdict_only):
        found = local_run(CASES / "large_aliasing.toml", {"run.duration": 120})
        assert found["summary"]["stable"] is False
        assert found["summary"]["rightmost_root"] == pytest.approx([0.10298, 10.259], rel=1e-4)
        before, after = (np.abs(part).max() for part in np.array_split(found["command"], 12)[-2:])
        assert np.log(after / before) / 10 == pytest.approx(0.103, rel=0.1)

    def test_the_poles_are_those_of_the_sampled_loop(self):
        assert damping(assessed("sampled_poles")) == pytest.approx([0.1163], abs=1e-4)
        assert damping(assessed("piezo_accelerometer"))[1] == pytest.approx(0.0143, abs=1e-4)

    def test_so_is_the_margin(self):
        assert 0.0153 < assessed("sampled_margin").delay_margin < 0.0154

    def test_and_the_rightmost_root(self):
        summary = advice.summarise(assessed("aliased_root"))
        assert summary["rightmost_root"] == pytest.approx([-42.555, 445.98], rel=2e-5)
        assert summary["delay_margin"] > 0

    def test_a_predictor_is_not_advised_against_spillover(self):
        found = assessed("spillover")
        assert found.verdict.stable is False
        assert found.verdict.rightmost.imag == pytest.approx(found.judged.poles[1].imag, rel=0.02)
        assert "predictor" not in advice.refusal(found)


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("sampled_poles", "gain_corrected"),
        ("piezo_accelerometer", "repaired"),
        ("aliased_root", "slow_observer"),
        ("free_free", "modes_on_axis"),
        ("sampled_margin", "repaired"),
        ("spillover", "repaired"),
        ("tilted_sensor", None),
    ],
)
def test_the_design_is_stable_and_on_target(name, code):
    summary = advice.summarise(assessed(name))
    assert summary["stable"]
    assert summary["pole_error"] < 1e-3
    assert code in codes(summary) if code else not codes(summary)


def test_the_corrected_gain_gives_the_run_its_damping(local_run, verdict_only):
    found = local_run(CASES / "sampled_poles.toml", {"run.duration": 1})
    tip = found["response/displacement"][500:, 6]
    steps = np.linalg.lstsq(np.column_stack([tip[10:-10], tip[:-20]]), tip[20:])[0]
    pole = np.log(np.roots([1, *-steps])[0])
    assert -pole.real / abs(pole) == pytest.approx(0.15, rel=0.01)


def test_the_piezo_beam_rings_down_as_its_table_says(local_run, verdict_only):
    found = local_run(CASES / "piezo_accelerometer.toml")
    tip = found["response/displacement"][:, 18]
    mode_2 = np.abs(np.convolve(tip, np.hanning(400) * np.exp(2j * np.pi * 61 * np.arange(400) / 5000), "valid"))
    assert mode_2[2000] < 2e-3 * mode_2.max()  # 0.4 s at 5 % gives 5e-4, and at the structure's own 0.5 % half


def test_a_mode_that_stays_behind_is_named(monkeypatch):
    monkeypatch.setattr(design, "repaired", lambda first, *_: first)
    summary = advice.summarise(assessed("piezo_accelerometer"))
    assert summary["pole_error"] < 1e-6
    assert "mode_lingers" in codes(summary)


def test_the_piezo_beam_starts_from_the_deflection_asked_for(local_run, verdict_only):
    found = local_run(CASES / "piezo_accelerometer.toml", {"run.duration": 0.01})
    assert abs(found["response/displacement"][0, 18]) == pytest.approx(1e-4)


@pytest.mark.slow
def test_the_rotor_is_fragile_and_need_not_be(shared_data, local_run):
    rotor = shared_data.parent / "cases" / "verdicts" / "rotor.toml"
    wasteful, thrifty = local_run(rotor), local_run(rotor, {"design.objective": "gain"})
    assert wasteful["summary"]["peak_sensitivity"] > 82
    assert {"fragile", "needless_force", "unstable_structure"} <= set(codes(wasteful["summary"]))
    steady = [np.abs(found["force"][-600:]).max() for found in (wasteful, thrifty)]
    assert steady[0] == pytest.approx(97, rel=0.01)
    assert steady[1] < 0.74  # gains within 0.4 % of the least take 0.51 to 0.73 A, and rounding picks among them


def test_each_piece_of_advice_works_as_it_is_worded():
    late = {"actuators.delay": 0.12, "design.delay": 0.021}
    session = Session.local(Scenario.load("building", late))
    values = re.findall(r"(design\.\w+) = (\"\w+\"|true|[\d.]+)", advice.refusal(session.assess(session.design())))
    assert values[0] == ("design.delay", "0.121")
    for key, text in values:
        session = Session.local(Scenario.load("building", late | parse_overrides([f"{key}={text}"])))
        assert session.assess(session.design()).verdict.stable


def test_a_repair_keeps_the_observer_speed_that_was_stated():
    found = assessed("spillover", {"design.observer_speed": 2})
    assert found.verdict.stable
    assert "observer_speed" not in found.design.findings[0].text


HARDWARE_SEEDS = 1, 2, 8, 12, 276, 330, 714, 996, 1024, 1233, 1348, 1680, 1818


@pytest.mark.parametrize(
    ("seed", "hardware"),
    [
        *((seed, False) for seed in [*range(1, 24), 764]),
        *((seed, True) for seed in HARDWARE_SEEDS),
    ],
)
def test_a_sample_of_the_benchmark(seed, hardware):
    found = verdicts.outcome(seed, hardware=hardware)
    assert (found.false, found.grows_inside, found.status == "undecided") == (False, False, False)
    assert found.pole_error < 1e-3


@pytest.mark.parametrize("seed", range(8))
def test_a_plain_request_is_met(seed):
    found = verdicts.checked(draw(seed, plain=True), 2)
    assert (found.status, found.false) == ("stable", False)
    assert found.target_error < 0.01


def test_advice_to_ask_for_less_can_be_pasted():
    move = [{"mode": 1, "damping_ratio": 0.6, "frequency_hz": 2.5}]
    changes = {"design.move": move, "actuators": {"dofs": [10], "delay": 0.2}}
    session = Session.local(Scenario.load("building", changes))
    advised = re.search(r"design\.move = \[.*?\]", advice.refusal(session.assess(session.design())))
    session = Session.local(Scenario.load("building", changes | parse_overrides([advised[0]])))
    assert session.assess(session.design()).verdict.stable
