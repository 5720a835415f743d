import numpy as np
import pytest
import scipy

from receptance.errors import ConjugacyError, DesignError, MultiplicityError
from receptance.placement.sylvester import Family, gain_cost, smallest_gain

TARGETS = np.array([-1 - 2j, -3, -2 + 1j, -1 + 2j, -2 - 1j])


def model(m=2, targets=TARGETS, delay=0.0):
    rng = np.random.default_rng(0)
    A, B = rng.standard_normal((5, 5)), rng.standard_normal((5, m))
    Q = np.array([np.linalg.solve(s * np.eye(5) - A, B) * np.exp(-s * delay) for s in targets])
    return A, B, Family(targets, Q), rng.standard_normal(5 * m)


def test_any_parameters_place_the_targets():
    A, B, family, theta = model()
    assert np.poly(A + B @ family.gain(theta)) == pytest.approx(np.poly(TARGETS))
    assert family.parameters(family.directions(theta)) == pytest.approx(theta)


def test_delayed_samples_place_roots_of_the_delayed_loop():
    A, B, family, theta = model(delay=0.3)
    for s in TARGETS:
        loop = s * np.eye(5) - A - np.exp(-0.3 * s) * B @ family.gain(theta)
        assert np.linalg.cond(loop) > 1e12


def test_gradients_match_finite_differences():
    _, _, family, theta = model(m=3)
    size = gain_cost(family, np.random.default_rng(1).standard_normal((5, 9)))

    def cost(theta):
        Z, Gamma = family.responses(theta), family.directions(theta)
        value = size(theta)[0] + np.sum(abs(Z - 1j) ** 2) + np.sum(abs(Gamma + 2j) ** 2)
        return value, size(theta)[1] + family.pull_back(theta, Z=2 * (Z - 1j), Gamma=2 * (Gamma + 2j))

    slopes = [(cost(theta + h)[0] - cost(theta - h)[0]) / 2e-6 for h in 1e-6 * np.eye(family.size)]
    assert cost(theta)[1] == pytest.approx(slopes, rel=1e-5)


def test_smallest_gain_beats_scipy_in_any_units():
    A, B, family, _ = model()
    Phi = smallest_gain(family, np.eye(5))
    assert np.linalg.norm(Phi) < np.linalg.norm(scipy.signal.place_poles(A, B, TARGETS).gain_matrix)
    scaled = smallest_gain(Family(TARGETS, 1e-9 * family.Q), 1e-20 * np.eye(5))
    assert 1e-9 * scaled == pytest.approx(Phi, rel=1e-3)


def test_impossible_requests():
    with pytest.raises(MultiplicityError, match="3 times"):
        model(targets=np.array([-1, -1, -1, -2, -3]))
    with pytest.raises(ConjugacyError):
        model(targets=np.array([-1 + 1j, -1, -4, -2, -3]))
    with pytest.raises(DesignError, match="no choice"):
        smallest_gain(Family(TARGETS, model()[2].Q * np.arange(5)[:, None]), np.eye(5))
