import control
import numpy as np
import pytest

import receptance
from receptance import FRF, InputError, Structure

S = np.array([0.3j, 0.1 + 1.1j, 2.5j])


def damped_chain(size, massless=()):
    bare = receptance.chain(size, stiffness=size**2)
    mass = np.where(np.isin(np.arange(size), massless), 0, np.linspace(1, 2, size))
    return Structure.from_matrices(np.diag(mass), bare.K, rayleigh=(0.1, 0 if massless else 1e-3))


@pytest.mark.parametrize(("quantity", "order"), [("displacement", 0), ("velocity", 1), ("acceleration", 2)])
def test_structure_to_control_has_the_receptance(quantity, order):
    structure, B, rows = damped_chain(5), np.eye(5)[:, [1, 4]], np.eye(5)[[0, 1, 3]]
    system = receptance.structure_to_control(structure, B, rows, quantity=quantity)
    expected = rows @ structure.receptance(S, B) * S[:, None, None] ** order
    np.testing.assert_allclose(np.moveaxis(system(S), -1, 0), expected, rtol=1e-9)


@pytest.mark.parametrize(("size", "massless", "tolerance"), [(6, (2, 5), 1e-9), (700, (), 1e-4)])
def test_singular_and_large_structures_become_modal(size, massless, tolerance):
    structure, B = damped_chain(size, massless), np.eye(size)[:, [2, -1]]
    system = receptance.structure_to_control(structure, B, B.T, highest_hz=8)
    assert system.nstates < 2 * size
    expected = B.T @ structure.receptance(S, B)
    np.testing.assert_allclose(np.moveaxis(system(S), -1, 0), expected, atol=tolerance * np.abs(expected).max())


def test_round_trip_and_feedback_sign():
    plant = receptance.structure_to_control(damped_chain(4), np.eye(4)[:, [3]])
    structure, B, C = receptance.structure_from_control(plant)
    np.testing.assert_array_equal(C, np.eye(8))
    pole, target = receptance.find_modes(structure).poles[0], -0.5 + 1j
    placed = receptance.place_hybrid(structure, B, [pole, pole.conjugate()], [target, target.conjugate()])
    closed = control.feedback(plant, np.hstack([placed.G.T, placed.F.T]), sign=1)
    assert np.abs(closed.poles() - target).min() < 1e-9


def test_frf_both_ways():
    structure, B, omega = damped_chain(3), np.eye(3)[:, :2], np.array([0, 0.5, 1, 4])
    H = structure.receptance(1j * omega, B)
    mobility = receptance.structure_to_control(structure, B, np.eye(3), quantity="velocity")
    frf = receptance.frf_from_control(control.frd(mobility, omega), quantity="velocity")
    np.testing.assert_allclose(frf.H, H[1:])
    np.testing.assert_allclose(frf.frequency_hz, omega[1:] / (2 * np.pi))
    data = receptance.frf_to_control(FRF(omega / (2 * np.pi), H, outputs=("1Z", "2Z", "3Z"), inputs=("a", "b")))
    np.testing.assert_allclose(data["3Z", "b"].frdata[0, 0], H[:, 2, 1])
    np.testing.assert_allclose(data.omega, omega)


def test_refusals():
    plant = receptance.structure_to_control(damped_chain(2), [0, 1])
    for wrong, words in [
        (plant.sample(0.1), "sampled"),
        (control.tf(1, [1, 1, 1]), "expected a control.StateSpace"),
        (control.ss(-np.eye(2), [[1], [1]], [[1, 0]], 0), "second-order form"),
    ]:
        with pytest.raises(InputError, match=words):
            receptance.structure_from_control(wrong)
    with pytest.raises(InputError, match="highest_hz"):
        receptance.structure_to_control(damped_chain(700), np.ones(700))
