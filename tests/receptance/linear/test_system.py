import numpy as np
import pytest
import scipy

from receptance.linear import StateSpace
from receptance.linear.sampling import hold


def test_hold_keeps_the_digits_of_a_slow_block_beside_a_stiff_one():
    A = scipy.linalg.block_diag([[0, 3], [-3, 0]], [[-1e12, 1e11], [-1e11, -1e12]])
    step, pushed = hold(A, np.array([[0.0], [1], [0], [1]]), 0.1)
    c, s = np.cos(0.3), np.sin(0.3)
    np.testing.assert_allclose(step[:2, :2], [[c, s], [-s, c]], rtol=1e-14)
    np.testing.assert_allclose(pushed[:, 0], [(1 - c) / 3, s / 3, 1e11 / 1.01e24, 1e12 / 1.01e24], rtol=1e-12)


@pytest.mark.parametrize("band", [1, 100])
def test_transfer_of_a_large_system(band):
    random, s = np.random.default_rng(0), 1j * np.linspace(0, 9, 60)
    A, B, C = (random.standard_normal(shape) for shape in [(100, 100), (100, 2), (3, 100)])
    A = np.triu(np.tril(A, band), -band)
    expected = [C @ np.linalg.solve(point * np.eye(100) - A, B) + 1 for point in s]
    np.testing.assert_allclose(StateSpace(A, B, C, np.ones((3, 2))).transfer(s), expected, rtol=1e-9)


def test_hold_integrates_a_rigid_body_whose_poles_differ_by_rounding():
    A = np.array([[-200.0, 1, 0], [0, 1e-17, 1], [0, 0, 0]])
    step, pushed = hold(A, np.array([[0.0], [0], [1]]), 0.1)
    assert (step[1, 2], *pushed[1:, 0]) == pytest.approx((0.1, 0.005, 0.1))
