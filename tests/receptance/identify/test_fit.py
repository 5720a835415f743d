from dataclasses import replace

import numpy as np
import pytest

from receptance.errors import InputError
from receptance.files import read_frf
from receptance.frf import FRF
from receptance.identify import fit_modes

LINES = np.linspace(1, 50, 200)
OFF_AXIS = 2 * np.pi * np.array([8, 20, 35]) * (-0.2 + 0.98j)


@pytest.fixture(scope="module")
def frame(structure):
    return structure.with_modes([8.1, 21.3, 37.7, 58, 90], 0.02, 3, 2)


@pytest.fixture(scope="module")
def model(frame):
    return fit_modes(frame.frf(LINES, 0.01, variance=True))


@pytest.mark.parametrize(
    ("hz", "zeta", "outputs", "inputs", "lines", "noise"),
    [
        pytest.param([8, 21, 37, 70], 0.01, 1, 1, LINES, 0, id="noise-free"),
        pytest.param([8, 21, 21.2, 70], 0.01, 2, 1, LINES, 0.01, id="close"),
        pytest.param([8, 21, 21, 70], 0.01, 3, 2, LINES, 0.01, id="repeated"),
        pytest.param([8, 17, 37, 70], [0.3, 0.2, 0.1, 0.02], 3, 2, LINES, 0.01, id="heavy"),
        pytest.param([2, 9, 37, 70], 0.02, 2, 2, np.geomspace(50, 1, 200), 0.01, id="uneven"),
        pytest.param([1e-4, 21, 37], 0.01, 2, 1, LINES, 0.01, id="free-free"),
        pytest.param([8, 21, 37], 0.01, 1, 9, LINES, 0.01, id="roving hammer"),
    ],
)
def test_modes_are_found_without_a_variance(structure, hz, zeta, outputs, inputs, lines, noise):
    truth = structure.with_modes(hz, zeta, outputs, inputs)
    model = fit_modes(truth.frf(lines, noise))
    inside = (np.array(hz) > 1) & (np.array(hz) < 50)
    assert model.poles == pytest.approx(truth.poles[inside], rel=0.3 * noise + 1e-6)
    H = truth.receptance(OFF_AXIS)
    np.testing.assert_allclose(model.receptance(OFF_AXIS), H, atol=(noise + 1e-4) * abs(H).max())
    assert not model.poor


@pytest.mark.parametrize("variance", [True, False])
def test_intervals_cover_the_truth_in_90_to_99_percent(structure, variance):
    truth = structure.with_modes([8.1, 21.3, 37.7], 0.03, 2, 1)
    shapes = truth.sensors / truth.sensors[abs(truth.sensors).argmax(axis=0), range(3)]
    covered, shape_errors = [], []
    for seed in range(40):
        model = fit_modes(truth.frf(LINES[::2], 0.02, seed, variance))
        for (low, high), value in [
            (model.frequency_interval_hz.T, truth.omega / (2 * np.pi)),
            (model.damping_interval.T, 0.03),
        ]:
            covered += list((low < value) & (value < high))
        ratios = model.shapes[1] / model.shapes[0]
        relative = (model.shape_deviation / abs(model.shapes)).max(axis=0)
        shape_errors += list(abs(ratios * shapes[0] / shapes[1] - 1) / relative)
    assert 0.9 <= np.mean(covered) <= 0.99
    assert np.sqrt(np.mean(np.square(shape_errors))) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("order", range(3))
def test_state_space_is_the_fitted_model(model, order):
    system = model.state_space(["displacement", "velocity", "acceleration"][order])
    s = np.r_[OFF_AXIS, 3e3j]
    np.testing.assert_allclose(system.transfer(s), model.receptance(s) * s[:, None, None] ** order, rtol=1e-7)
    sigma, omega = model.poles[1].real, model.poles[1].imag
    np.testing.assert_array_equal(system.A[2:4, 2:4], [[sigma, -omega], [omega, sigma]])
    assert np.linalg.eigvals(system.A).real.max() < 0


def test_residues_are_those_of_the_structure(frame, model):
    residue = np.outer(frame.sensors[:, 0], frame.actuators[:, 0]) / (2j * frame.poles[0].imag)
    np.testing.assert_allclose(np.outer(model.shapes[:, 0], model.participation[0]), residue, rtol=0.01)


def test_draws_scatter_as_the_intervals_and_the_true_error_do(frame, model):
    rng = np.random.default_rng(0)
    draws = [model.draw(rng) for _ in range(40)]
    spread = np.std([d.damping_ratio for d in draws], axis=0)
    assert spread == pytest.approx(np.ptp(model.damping_interval, axis=1) / 3.92, rel=0.35)
    deviation = np.std([d.receptance(OFF_AXIS) for d in draws], axis=0)
    error = abs(model.receptance(OFF_AXIS) - frame.receptance(OFF_AXIS))
    assert 0.5 < np.sqrt(np.mean((error / deviation) ** 2)) < 2


def test_every_mode_is_stable_in_the_chart(model):
    chart = model.stabilisation
    assert len(chart.order) == len(chart.pole) == len(chart.stable)
    assert all(abs(chart.pole[chart.stable] / pole - 1).min() < 2e-3 for pole in model.poles)


def test_modes_below_the_band_are_mentioned(frame):
    model = fit_modes(frame.frf(LINES, 0.001, variance=True), (10, 45))
    assert model.poles == pytest.approx(frame.poles[1:3], rel=1e-4)
    assert "below the band" in model.notes[0]


def test_noise_is_a_poor_fit():
    model = fit_modes(FRF(LINES, np.random.default_rng(0).standard_normal((200, 2, 1, 2)) @ [1, 1j]))
    assert model.poor
    assert len(model.poles) == 0


@pytest.mark.parametrize("variance", [True, False])
def test_unstable_data_are_a_poor_fit(structure, variance):
    frf = structure.with_modes([8, 21], [0.02, -0.02], 1, 1).frf(LINES[::2], 0.01, variance=variance)
    assert fit_modes(frf).poor


def test_lines_that_are_not_finite_are_left_out(frame):
    frf = frame.frf(np.r_[0, LINES], 0.01, variance=True)
    frf.H[[0, 50]] = np.nan
    assert fit_modes(frf).poles == pytest.approx(frame.poles[:3], rel=1e-3)


def test_a_dead_channel_does_no_harm(frame):
    frf = frame.frf(LINES, 0.01)
    assert fit_modes(replace(frf, H=frf.H * [[1], [0], [1]])).poles == pytest.approx(frame.poles[:3], rel=1e-3)


@pytest.mark.parametrize(
    ("band", "message"), [((60, 80), "outside the data"), ((10, 70), "outside the data"), ((10, 11), "needs 16")]
)
def test_bad_bands_name_the_cause(frame, band, message):
    with pytest.raises(InputError, match=message):
        fit_modes(frame.frf(LINES), band)


@pytest.mark.parametrize("band", [None, (10, 1000)])
def test_measured_beam(shared_data, band):
    model = fit_modes(read_frf(shared_data / "frf" / "ladisk_beam_3frf.uff"), band)
    assert all(abs(model.frequency_hz / peak - 1).min() < 0.015 for peak in [52, 142, 279, 460, 687, 959])
    assert len(model.poles) <= 8
    assert not model.poor


@pytest.mark.parametrize("band", [None, (150, 300)])
def test_measured_analyser_file(shared_data, band):
    model = fit_modes(read_frf(shared_data / "frf" / "vtb_case1.mat"), band)
    assert np.sum(abs(model.frequency_hz / 212.09 - 1) < 0.005) == 1
