import numpy as np
import pytest

from receptance.errors import InputError, ShapeError
from receptance.identify import estimate_frf, fit_modes, plan_test
from receptance.linear.sampling import hold


def small_plan(excitation="multisine", **options):
    options = {"record_seconds": 0.5 if excitation == "stepped_sine" else 10, "averages": 3} | options
    return plan_test(excitation, (0.5, 8), 100, 2, level=1, **options)


@pytest.fixture
def frame(structure):
    return structure.with_modes([1.53, 4.21, 6.37], 0.01, 3, 2)


def normalised_error(frf, truth):
    return np.mean(abs(frf.H - truth.receptance(2j * np.pi * frf.frequency_hz)) ** 2 / frf.variance)


@pytest.mark.parametrize(
    ("quantity", "actuators", "rate"), [("displacement", (1, 2), 200), ("acceleration", (1, 3), 500)]
)
def test_ten_storey_building_from_signals_to_a_receptance_off_the_axis(structure, quantity, actuators, rate):
    building = structure.building(0.01, actuators=actuators)
    estimate = building.measure(plan_test("multisine", (0.1, 12), rate, 2, level=1e5), quantity)
    model = fit_modes(estimate.frf)
    assert estimate.delay == pytest.approx(0.02, abs=2e-5)
    assert estimate.frf.notes == model.notes == ()
    assert normalised_error(estimate.frf, building) == pytest.approx(1, abs=0.15)
    assert model.poles == pytest.approx(building.poles[:6], rel=1e-4)
    targets = building.omega[:2] * (-0.2 + 0.98j)
    np.testing.assert_allclose(model.receptance(targets), building.receptance(targets), rtol=3e-3)
    direct = building.sensors @ building.actuators.T
    np.testing.assert_allclose(model.state_space("acceleration").D, direct, atol=0.2 / 2e5)


@pytest.mark.parametrize("excitation", ["multisine", "burst_random", "chirp", "stepped_sine", "impact"])
def test_every_excitation_gives_the_receptance_with_a_calibrated_variance(frame, excitation):
    frf = frame.measure(small_plan(excitation), "displacement", delay=[0.0237, 0.1]).frf
    assert normalised_error(frf, frame) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize(
    ("excitation", "window"), [("impact", "exponential"), ("burst_random", "hann"), ("chirp", None)]
)
def test_neither_windows_nor_transients_bias_light_damping(structure, excitation, window):
    light = structure.with_modes([1.53, 4.21], 0.002, 3, 2)
    frf = light.measure(small_plan(excitation, window=window), "velocity").frf
    assert any(note.startswith("Leakage") for note in frf.notes)
    assert fit_modes(frf).damping_ratio == pytest.approx([0.002, 0.002], rel=0.01)


@pytest.mark.parametrize("lag", [0, 0.004, 0.05])
def test_delay_is_told_from_lag(frame, lag):
    estimate = frame.measure(small_plan(), noise=0.003, delay=[0, 0.0342], lag=lag)
    assert estimate.delay == pytest.approx([0, 0.0342], abs=2e-4)
    assert estimate.lag == pytest.approx([lag, lag], abs=2e-4)
    assert normalised_error(estimate.frf, frame) < 1.3


def test_saturation_is_reported_and_kept_out_of_the_frf(frame):
    frf = frame.measure(small_plan(), limit=0.5).frf
    assert "actuator 1 clips at 0.5" in frf.notes[0]
    assert normalised_error(frf, frame) < 1.3


def test_a_force_that_does_not_follow_the_command_is_used_as_measured(frame):
    plan = small_plan()
    force, response = frame.respond(plan.signal + plan.signal**3, 0.01, "displacement", 0.02)
    frf = estimate_frf(plan, plan.signal, force, response, quantity="displacement").frf
    assert "not just its command" in frf.notes[0]
    assert fit_modes(frf).poles == pytest.approx(frame.poles, rel=1e-4)


def test_poor_coherence_is_reported(frame):
    assert any(note.startswith("Poor coherence") for note in frame.measure(small_plan(), noise=1).frf.notes)


def test_closed_loop_test_finds_the_closed_loop_poles(structure):
    plant, plan, rng = structure.with_modes([1.5, 4.2], 0.005, 2, 2), small_plan(), np.random.default_rng(0)
    A = np.block([[np.zeros((2, 2)), np.eye(2)], [-np.diag(plant.omega**2), -np.diag(0.01 * plant.omega)]])
    Ad, Bd = hold(A, np.vstack([np.zeros((2, 2)), plant.actuators.T]), 0.01)
    C = np.hstack([np.zeros((2, 2)), plant.sensors])
    K = np.linalg.solve(plant.actuators.T, np.diag(0.4 * plant.omega)) @ np.linalg.inv(plant.sensors)
    state, command, response = np.zeros(4), np.zeros((len(plan.signal) + 1, 2)), np.zeros_like(plan.signal)
    for k, excitation in enumerate(plan.signal):  # a delay of one sample
        response[k] = C @ state + 1e-4 * rng.standard_normal(2)
        command[k + 1] = excitation - K @ response[k]
        state = Ad @ state + Bd @ command[k]
    estimate = estimate_frf(plan, command[1:], command[:-1], response, quantity="velocity", closed_loop=True)
    z = np.linalg.eigvals(np.block([[Ad, Bd], [-K @ C, np.zeros((2, 2))]]))
    model = fit_modes(estimate.frf)
    assert estimate.delay == pytest.approx(0.01, abs=1e-6)
    assert model.poles == pytest.approx(sorted(100 * np.log(z[z.imag > 0]), key=abs), rel=3e-3)
    assert not model.poor


def test_bad_signals_name_the_cause():
    plan = small_plan()
    u = plan.signal
    with pytest.raises(ShapeError, match="response has shape"):
        estimate_frf(plan, u, u, u[1:], quantity="velocity")
    with pytest.raises(InputError, match="response channel 2 never changes"):
        estimate_frf(plan, u, u, u * [1, 0], quantity="velocity")
    with pytest.raises(InputError, match="diverged"):
        estimate_frf(plan, u, u, u * np.nan, quantity="velocity")
    with pytest.raises(InputError, match="unknown quantity"):
        estimate_frf(plan, u, u, u, quantity="strain")
