import numpy as np
import pytest
import scipy


@pytest.fixture
def distance():
    """The largest distance between two spectra, best matched."""

    def distance(a, b):
        gaps = np.abs(np.subtract.outer(a, b))
        assert len(a) == len(b)
        return gaps[scipy.optimize.linear_sum_assignment(gaps)].max()

    return distance


@pytest.fixture
def stable_poles():
    """n random poles, real and complex, shuffled."""

    def poles(rng, n):
        pairs = rng.integers(n // 2 + 1)
        z = -rng.uniform(0.3, 3, pairs) + 1j * rng.uniform(0.3, 3, pairs)
        return rng.permutation(np.r_[z, z.conj(), -rng.uniform(0.3, 4, n - 2 * pairs)])

    return poles


@pytest.fixture
def hidden():
    """A random system with three controllable poles and the uncontrollable block given, rotated."""

    def system(block):
        rng, n = np.random.default_rng(0), 3 + len(block)
        A = np.vstack([rng.standard_normal((3, n)), np.pad(block, ((0, 0), (3, 0)))])
        Q = np.linalg.qr(rng.standard_normal((n, n))).Q
        return Q @ A @ Q.T, Q[:, :3] @ rng.standard_normal((3, 2))

    return system


@pytest.fixture
def check_gradient():
    def check(cost, theta):
        slopes = [(cost(theta + h)[0] - cost(theta - h)[0]) / 2e-6 for h in 1e-6 * np.eye(len(theta))]
        assert cost(theta)[1] == pytest.approx(slopes, abs=1e-6 * np.abs(slopes).max())

    return check
