from functools import partial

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
from receptance.placement import place_descriptor
from receptance.placement.descriptor import departure, schur_start
from receptance.placement.eigenvectors import Eigenvectors, null_bases
from receptance.placement.examples import LI_CHU
from receptance.placement.sylvester import conjugate_partners

EX1 = LI_CHU["Ex1"]


def closed(E, A, B, result):
    return A - B @ result.gain, E + B @ result.derivative_gain


def departure_by_definition(A, E, poles):
    """Triangularise in the order given, then clear each row as far as the later rows allow."""
    values, X = scipy.linalg.eig(A, E)
    U = np.linalg.qr(X[:, [np.abs(values - pole).argmin() for pole in poles]]).Q
    Q = np.linalg.qr((A + E / 7) @ U).Q
    rows, n, total = Q.conj().T @ np.hstack([A @ U, E @ U]), len(A), 0
    for j, row in enumerate(rows):
        least = row - np.linalg.lstsq(rows[j + 1 :].T, row)[0] @ rows[j + 1 :]
        total += np.sum(abs(least) ** 2) / np.sum(abs(row[[j, n + j]]) ** 2) - 1
    return total


@pytest.mark.parametrize(
    ("name", "error", "least_departure", "least_condition"),
    [("Ex1", 1e-10, 3.361, 13.473), ("Ex2", 1e-6, 1749.2, 45289), ("Ex3", 1e-10, 10.522, 20.631)],
)
def test_li_and_chus_examples(name, error, least_departure, least_condition, distance):
    e = LI_CHU[name]
    result = place_descriptor(e.E, e.A, e.B, e.poles)
    pencil = closed(e.E, e.A, e.B, result)
    assert distance(scipy.linalg.eigvals(*pencil), e.poles) <= error
    assert result.departure == pytest.approx(departure_by_definition(*pencil, e.poles), rel=1e-5)
    assert result.departure <= least_departure

    result = place_descriptor(e.E, e.A, e.B, e.poles, objective="condition")
    A, E = np.hsplit(np.linalg.qr(np.hstack(closed(e.E, e.A, e.B, result)).T).Q.T, 2)
    _, Y, X = scipy.linalg.eig(A, E, left=True)
    cosines = np.hypot(*(abs(np.diag(Y.conj().T @ M @ X)) for M in (A, E)))
    kappa = np.linalg.norm(np.linalg.norm(X, axis=0) * np.linalg.norm(Y, axis=0) / cosines)
    assert result.condition == pytest.approx(kappa, rel=1e-5)
    assert kappa <= least_condition


@pytest.mark.parametrize("seed", range(1, 10))
def test_random_singular_pencils_with_infinite_poles(seed, distance, stable_poles):
    rng = np.random.default_rng(seed)
    n, infinite, rate = rng.integers(3, 9), seed % 3, 10.0 ** rng.integers(-3, 4)
    E, A, B = rng.standard_normal((n, n)), rate * rng.standard_normal((n, n)), rng.standard_normal((n, 2))
    E[-1], B = 0, np.c_[B, B.sum(axis=1)]
    poles = np.r_[rate * stable_poles(rng, n - infinite), [np.inf] * infinite]
    A, E = closed(E, A, B, place_descriptor(E, A, B, poles))
    assert distance(scipy.linalg.eigvals(E, A / rate), [0 if np.isinf(p) else rate / p for p in poles]) < 1e-6


def test_a_constrained_structure_keeps_its_infinite_poles(distance):
    K, G = np.array([[2, -1, 0], [-1, 2, -1], [0, -1, 1]]), np.array([[1, 0, -1]])
    A = np.block([[np.eye(3, 7, 3)], [-K, -0.1 * K, G.T], [G, np.zeros((1, 4))]])
    E, B, finite = np.diag([1, 1, 1, 1, 2, 3, 0]), np.eye(7)[:, [3]], [-1, -2, -1 + 1j, -1 - 1j]
    poles = scipy.linalg.eigvals(*closed(E, A, B, place_descriptor(E, A, B, finite + [np.inf] * 3)))
    assert distance(poles[abs(poles) < 1e3], finite) < 1e-9
    with pytest.raises(UncontrollableError, match="pole inf"):
        place_descriptor(E, A, B, [*finite, -5, -6, -7])


def test_repeated_poles_and_a_kept_jordan_block(hidden):
    A, B = hidden([[-7.0, 1], [0, -7]])
    poles = [-1, -7, -1, 0, -7]
    A, E = closed(np.eye(5), A, B, place_descriptor(np.eye(5), A, B, poles))
    assert np.poly(np.linalg.solve(E, A)) == pytest.approx(np.poly(poles), abs=1e-7)


def test_gradient_and_schur_start(check_gradient):
    rng, poles = np.random.default_rng(0), np.array([-1 + 1j, -2, -1 - 1j, -0.5, -3, -4])
    alpha, beta = np.array([poles, np.ones(6)]) / np.hypot(abs(poles), 1)
    A, E = rng.standard_normal((2, 3, 6))
    vectors = Eigenvectors(null_bases(A - poles[:, None, None] * E), conjugate_partners(poles))
    cost = vectors.cost(partial(departure, alpha=alpha, beta=beta))
    check_gradient(cost, rng.standard_normal(vectors.size))
    random = [cost(theta)[0] for theta in rng.standard_normal((50, vectors.size))]
    assert cost(vectors.parameters(schur_start(vectors, alpha, beta)))[0] < np.quantile(random, 0.1)


@pytest.mark.parametrize(
    ("change", "error"),
    [
        ({"E": np.eye(3)}, ShapeError),
        ({"poles": [-1, -2, -3]}, ShapeError),
        ({"poles": [-1, -2, -3, 1j]}, ConjugacyError),
        ({"poles": [-1, np.inf, np.inf, -np.inf]}, MultiplicityError),
        ({"objective": "gain"}, InputError),
        ({"tolerance": np.nan}, InputError),
        ({"tolerance": 1e-20}, DesignError),
        ({"E": EX1.E * [[1], [0], [1], [1]], "A": EX1.A * [[1], [0], [1], [1]]}, DesignError),
    ],
)
def test_bad_requests(change, error):
    with pytest.raises(error):
        place_descriptor(**{"E": EX1.E, "A": EX1.A, "B": EX1.B, "poles": EX1.poles} | change)
