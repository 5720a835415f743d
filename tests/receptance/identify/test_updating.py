import numpy as np
import pytest

from receptance.delay.loop import sensed_modes
from receptance.identify.updating import update
from receptance.linear import StateSpace


def system(M, D, K, order):
    n = len(M)
    A = np.block([[np.zeros((n, n)), np.eye(n)], [-np.linalg.solve(M, K), -np.linalg.solve(M, D)]])
    B, rows = np.vstack([np.zeros((n, 2)), np.linalg.inv(M)[:, [0, n - 2]]]), np.eye(n, 2 * n)[[1, n - 1]]
    return StateSpace(A, B, rows @ np.linalg.matrix_power(A, order), rows @ A @ B * (order == 2))


def matrices(rng, n, ground, scatter):
    stretch = np.eye(n) - np.eye(n, k=-1)
    K = stretch.T * (1e4 * np.append(ground, np.ones(n - 1)) * (1 + scatter * rng.uniform(-1, 1, n))) @ stretch
    return np.diag(1 + scatter * rng.uniform(-1, 1, n)), 2e-4 * K, K


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("ground", [1, 0, -0.05], ids=["held", "free", "unstable"])
@pytest.mark.parametrize("extra", [0, 1], ids=["same order", "a mode more"])
def test_the_updated_model_is_the_true_one(order, ground, extra):
    rng = np.random.default_rng(order)
    model, true = (system(*matrices(rng, *each), order) for each in [(7, ground, 0), (7 + extra, ground, 0.15)])
    found = update(sensed_modes(model), model.D, true.transfer, (2, 2000), 0.0)
    s, updated = 1j * np.geomspace(3, 500, 400), found.applied(sensed_modes(model), model.D)
    errors = np.linalg.norm(updated.transfer(s) - true.transfer(s), axis=(1, 2))
    assert (errors < 1e-5 * np.linalg.norm(true.transfer(s), axis=(1, 2))).all()


def test_noise_makes_no_modes():
    rng = np.random.default_rng(0)
    model, true = (system(*matrices(rng, 5, 1, scatter), 2) for scatter in (0, 0.1))

    def noisy(s):
        return true.transfer(s) * (1 + 0.01 * rng.standard_normal((len(s), 2, 2, 2)) @ [1, 1j] / 2**0.5)

    found, poles = update(sensed_modes(model), model.D, noisy, (2, 2000), 0.01).poles, np.linalg.eigvals(true.A)
    poles = np.array(sorted(poles[poles.imag > 0], key=abs))
    assert found.imag == pytest.approx(poles.imag, rel=1e-3)
    assert found.real == pytest.approx(poles.real, rel=0.05)


def test_what_no_such_model_can_follow_gives_no_update():
    model = system(*matrices(np.random.default_rng(0), 3, 1, 0), 0)

    def echoing(s):
        return model.transfer(s) * np.exp(-0.3 * s)[:, None, None]

    assert update(sensed_modes(model), model.D, echoing, (2, 2000), 0.0) is None
