import numpy as np
import pytest
import scipy

from receptance.placement import place_partial
from receptance.placement.jordan import JordanFamily
from receptance.placement.sylvester import gain_cost


def test_a_double_pole_from_one_input():
    for to in ([-2, -2], [-2, -2 - 1e-15]):
        result = place_partial([[0, 1], [-1, 0]], [[0], [1]], [1j, -1j], to)
        assert result.gain == pytest.approx(np.array([[3, 4]]))
        assert result.unique


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize(
    ("inputs", "to"),
    [(1, [-2] * 4), (1, [0] * 4), (1, [-1 + 2j, -1 - 2j] * 2), (1, [-2, -3, -2, -2]), (2, [-2, -3, -2, -2])],
)
def test_the_characteristic_polynomial_is_the_one_asked_for(form, inputs, to):
    rng = np.random.default_rng(0)
    turn, B = np.linalg.qr(rng.standard_normal((6, 6))).Q, rng.standard_normal((6, inputs))
    A = turn @ scipy.linalg.block_diag([[0, 1], [-1, 0]], [[0, 3], [-3, 0]], -9, -12) @ turn.T
    result = place_partial(form(A), B, [1j, -1j, 3j, -3j], to)
    assert np.poly(A - B @ result.gain) == pytest.approx(np.poly([*to, -9, -12]), abs=1e-6)
    assert result.poles == pytest.approx(to, abs=1e-2)


def test_longer_chains_where_the_inputs_allow_no_short_ones():
    A, B = np.diag([1.0, 1, 0], 1), np.eye(4)[:, 2:]  # one input drives three integrators, and the other one
    gain = place_partial(A, B, [0] * 4, [-1, -1, -2, -2]).gain
    assert np.poly(A - B @ gain) == pytest.approx(np.poly([-1, -1, -2, -2]))


def test_the_gradient_along_chains():
    rng, to = np.random.default_rng(0), np.array([-1 + 2j, -1 - 2j] * 3)
    family = JordanFamily.from_system(rng.standard_normal((6, 6)), rng.standard_normal((6, 2)), to, 1)
    cost, theta = gain_cost(family, np.eye(6)), rng.standard_normal(family.size)
    slopes = [(cost(theta + step)[0] - cost(theta - step)[0]) / 2e-6 for step in 1e-6 * np.eye(family.size)]
    assert cost(theta)[1] == pytest.approx(slopes, rel=1e-4)
