import tracemalloc

import numpy as np
import pytest
import scipy

from receptance.errors import (
    ConjugacyError,
    DesignError,
    InputError,
    MultiplicityError,
    ShapeError,
    UncontrollableError,
)
from receptance.placement import place_partial
from receptance.placement.examples import CONVECTION_EIGENVALUES, CONVECTION_TARGETS, convection_diffusion
from receptance.placement.partial import cautious_cost
from receptance.placement.sylvester import Family

either = pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_matrix])
RNG = np.random.default_rng(0)
Q, B10 = np.linalg.qr(RNG.standard_normal((10, 10))).Q, RNG.standard_normal((10, 2))


def rotated(block):
    """A 10 × 10 matrix with the eigenvalues of `block`, and −5, −6, …"""
    return Q @ scipy.linalg.block_diag(block, np.diag(-5.0 - np.arange(10 - len(block)))) @ Q.T


@either
def test_datta_and_sarkissians_example(form, distance):
    A, B = convection_diffusion()
    A = A.toarray()
    result = place_partial(form(A), B, [55, 29, 26, 0], CONVECTION_TARGETS)
    assert result.moved == pytest.approx(CONVECTION_EIGENVALUES[:4], abs=1e-4)
    wanted = np.r_[np.sort(np.linalg.eigvals(A))[:-4], CONVECTION_TARGETS]
    assert distance(np.linalg.eigvals(A - B @ result.gain), wanted) < 1e-6
    assert np.linalg.norm(result.gain, 2) <= 85


@either
@pytest.mark.parametrize("seed", range(8))
def test_random_problems_in_any_units(form, seed, distance, stable_poles):
    rng = np.random.default_rng(seed)
    n, rate = rng.integers(1, 13), 10.0 ** rng.integers(-5, 6)
    d = 10 ** rng.uniform(-3, 3, (n, 1))
    A, B = rate * rng.standard_normal((n, n)) * d / d.T, rng.standard_normal((n, 1 + seed % 2)) * d
    B, poles = np.c_[B, 2 * B[:, 0]], np.linalg.eigvals(A)
    moved = poles.real >= np.sort(poles.real)[-min(n, 3)]
    to = rate * stable_poles(rng, moved.sum())
    K = place_partial(form(A), B, 1.001 * poles[moved], to).gain
    assert distance(np.linalg.eigvals(A - B @ K), np.r_[to, poles[~moved]]) < 1e-6 * rate
    assert K[-1] == pytest.approx(2 * K[0])  # no effort goes where the inputs cancel


@either
@pytest.mark.parametrize(
    ("block", "inputs", "move", "to"),
    [
        (np.eye(2), 2, [1, 1], [-1, -1]),
        (np.eye(2), 1, [1, 1], [-1, 1]),
        (np.eye(2, k=1), 1, [0, 0], [-1 + 1j, -1 - 1j]),
        (np.eye(3, k=1), 1, [0, 0, 0], [-1, -2, -3]),
        ([[0, 1], [-1, 0]], 2, [1j, -1j], [-1, -2]),
        (np.diag([1, 2]), 2, [1, 2], [2, -1]),
        ([[1]], 1, [1], [1]),
        ([[1]], 2, [1], [-5]),
    ],
)
def test_repeated_defective_and_coincident_poles(form, block, inputs, move, to):
    A, B = rotated(block), B10[:, :inputs]
    K = place_partial(form(A), B, move, to).gain
    wanted = np.poly(np.r_[to, -5 - np.arange(10 - len(to))])
    assert np.poly(A - B @ K) == pytest.approx(wanted, rel=1e-6, abs=1e-3)


@pytest.mark.slow
def test_a_large_free_chain_stays_sparse():
    n, k = 1000, 2.5e8
    D = scipy.sparse.eye_array(n - 1, n) - scipy.sparse.eye_array(n - 1, n, k=1)
    A = scipy.sparse.block_array([[None, scipy.sparse.eye_array(n)], [-k * D.T @ D, None]])
    B, omega = np.eye(2 * n, 2, -n) + np.eye(2 * n, 2, -n - 700), 2 * np.sqrt(k) * np.sin(np.pi / 2 / n)
    to = np.array([-5, -8, -10 + 50j, -10 - 50j])
    tracemalloc.start()
    result = place_partial(A, B, [0, 0, 50j, -50j], to)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * (2 * n) ** 2  # a quarter of one dense copy
    assert result.moved[2] == pytest.approx(1j * omega)
    for pole in to:
        H = scipy.sparse.linalg.spsolve((pole * scipy.sparse.eye_array(2 * n) - A).tocsc(), B + 0j)
        assert np.linalg.cond(np.eye(2) + result.gain @ H) > 1e5
    mode = np.cos(2 * np.pi * (np.arange(n) + 0.5) / n)  # a kept one, which the feedback must not see
    assert abs(result.gain.reshape(4, n) @ mode).max() < 1e-6 * abs(result.gain).sum()


def test_the_space_station(shared_data, distance):
    model = scipy.io.loadmat(shared_data / "models" / "slicot_iss.mat")
    poles = np.linalg.eigvals(model["A"].toarray())
    poles = poles[np.argsort(abs(poles))]
    to = -0.2 * abs(poles[:4]) + 1j * poles[:4].imag
    K = place_partial(model["A"], model["B"], poles[:4].round(3), to).gain
    assert distance(np.linalg.eigvals(model["A"].toarray() - model["B"] @ K), np.r_[to, poles[4:]]) < 1e-6


def test_a_given_gamma_is_the_papers():
    A, to = rotated(np.diag([1, 2, 3])), np.array([-1 + 1j, -2, -1 - 1j])
    gamma = np.array([[1 + 2j, 3, 1 - 2j], [1j, -1, -1j]])
    Y = Q[:, :3]
    Z = scipy.linalg.solve_sylvester(np.diag([1, 2, 3 + 0j]), -np.diag(to), Y.T @ B10 @ gamma)
    assert place_partial(A, B10, [1, 2, 3], to, gamma=gamma).gain == pytest.approx(gamma @ np.linalg.inv(Z) @ Y.T)


def test_existence_and_uniqueness(hidden):
    A, b = np.diag([1.0, 2, 3]), np.ones(3)
    assert place_partial(A, b, [1], [-1]).unique is True
    assert place_partial(A, [1, 1, 0], [1], [-1]).unique is False
    assert place_partial(A, np.eye(3, 2), [1], [-1]).unique is False
    assert place_partial(scipy.sparse.csr_array(A), b, [1], [-1]).unique is None
    assert place_partial(A, b, [1], [-1]).controllable
    assert not place_partial(A, [1, 1, 0], [1, 3], [3, -1]).controllable
    with pytest.raises(UncontrollableError) as caught:
        place_partial(*hidden([[7.0]]), [7], [-7])
    assert caught.value.pole == pytest.approx(7)


def test_gradient(check_gradient):
    rng = np.random.default_rng(1)
    family = Family(np.array([1j, -1, -1j]), rng.standard_normal((3, 3, 2, 2)) @ [1, 1j])
    cost = cautious_cost(family, rng.standard_normal((3, 7)), rng.standard_normal((2, 3)), 0.3)
    check_gradient(cost, rng.standard_normal(family.size))


@either
@pytest.mark.parametrize(
    ("move", "to", "gamma", "error", "message"),
    [
        ([100], [-1], None, InputError, "no eigenvalue"),
        ([-7.5], [-1], None, InputError, "may mean"),
        ([1], [-1], None, InputError, "repeated"),
        ([-10, -10], [-1, -2], None, InputError, "same eigenvalue|no eigenvalue left"),
        ([2j], [-1], None, ConjugacyError, "conjugate"),
        ([-5], [1j], None, ConjugacyError, "conjugate"),
        ([-5, -6], [-1], None, ShapeError, "one length"),
        ([], [], None, ShapeError, "one or more"),
        ([-5, -6, -7], [-1, -1, -1], np.ones((2, 3)), MultiplicityError, "3 times"),
        ([-5], [-1], [[1, 2]], ShapeError, "gamma"),
        ([-5], [-1], [[1j], [1]], ConjugacyError, "gamma"),
        ([-5], [-5], [[1], [1]], InputError, "already"),
        ([-5, -6], [-1, -1], np.ones((2, 2)), DesignError, "dependent"),
    ],
)
def test_bad_requests(form, move, to, gamma, error, message):
    A = rotated(scipy.linalg.block_diag(np.eye(2), [[0, 2], [-2, 0]]))
    with pytest.raises(error, match=message):
        place_partial(form(A), B10, move, to, gamma=gamma)


@either
def test_a_gain_that_would_miss_is_refused(form):
    poles = np.arange(1.0, 15)
    with pytest.raises(DesignError):
        place_partial(form(np.diag(poles)), np.ones(14), poles, -poles)
