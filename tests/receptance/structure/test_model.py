import pickle

import numpy as np
import pytest
import scipy

from receptance.builtin import chain
from receptance.errors import InputError
from receptance.modes import find_modes
from receptance.structure import Structure

build = Structure.from_matrices
UNIT = np.eye(2)
FREE = np.array([[1.0, -1], [-1, 1]])


@pytest.mark.parametrize(
    ("matrices", "options", "message"),
    [
        ((np.ones((2, 3)), UNIT), {}, "mass matrix must be square"),
        ((UNIT, np.eye(3)), {}, "stiffness matrix is 3 × 3"),
        ((UNIT, [[1, 0], [np.nan, 1]]), {}, "nan in row 2, column 1"),
        ((UNIT, 1j * UNIT), {}, "complex"),
        ((UNIT, [[1, 0], [1]]), {}, "rows of equal length"),
        ((UNIT, UNIT, UNIT), {"damping_ratio": 0.1}, "Keep one"),
        ((UNIT, UNIT), {"damping_ratio": -0.1}, "damping_ratio"),
        ((UNIT, UNIT), {"rayleigh": [1]}, "two finite numbers"),
        ((UNIT, UNIT), {"labels": ["a", "a"]}, "more than one DOF"),
        ((np.diag([1, 0]), np.diag([1, 0])), {"labels": ["1X", "1Y"]}, "DOF 1Y has no mass"),
        ((np.diag([1, 0, 0]), scipy.linalg.block_diag(1, FREE)), {}, "DOF 2, DOF 3 meets no mass"),
    ],
)
def test_bad_input_is_named(matrices, options, message):
    with pytest.raises(InputError, match=message):
        build(*matrices, **options)


def test_mechanism_in_a_large_model_is_named():
    M, K = (scipy.sparse.block_diag(parts) for parts in ((chain(700).M, 0 * UNIT), (chain(700).K, FREE)))
    with pytest.raises(InputError, match="DOF 701, DOF 702"):
        build(M, K)


@pytest.mark.parametrize("n", [5, 60, 650])
def test_receptance_does_not_depend_on_units(n):
    random = np.random.default_rng(n)
    M, K = np.eye(n), chain(n).K @ np.eye(n)
    D, B = np.diag(random.random(n)) + np.eye(n, k=1), random.standard_normal((n, 2))
    T, s = 10 ** random.uniform(-8, 8, (n, 1)), np.array([1 + 2j, 3, 1 - 2j, 1 + 2j])
    H = build(T * M * T.T, T * K * T.T, T * D * T.T).receptance(s, T * B)
    np.testing.assert_allclose(T * H, [np.linalg.solve(z * z * M + z * D + K, B) for z in s], atol=1e-13)


def test_receptance_of_a_long_chain_keeps_the_digits_that_the_sum_loses():
    n, s = 100_000, (0.1 + 1j) * 2e-5
    B = np.eye(n, 1, 1 - n)
    angle = 2 * np.arcsinh(s / 2)
    exact = np.sinh(n * angle) / (s * np.cosh((n + 0.5) * angle))
    assert chain(n).receptance([s], B)[0, -1, 0] == pytest.approx(exact, rel=1e-10)


def test_points_share_factorisations(monkeypatch):
    structure, calls, splu = chain(700), [], scipy.sparse.linalg.splu
    monkeypatch.setattr(scipy.sparse.linalg, "splu", lambda *a, **k: calls.append(1) or splu(*a, **k))
    structure.receptance([1 + 1j, 1 - 1j, 1 + 1j, 2 + 1j], np.eye(700, 3))
    assert len(calls) == 2


@pytest.mark.parametrize("n", [1, 10, 100, 1000])
def test_a_pole_is_refused_but_its_neighbourhood_is_not(n):
    structure, B = chain(n), np.ones(n)
    pole = find_modes(structure).poles[0]
    with pytest.raises(InputError, match="is a pole"):
        structure.receptance([1, pole], B)
    assert np.isfinite(structure.receptance([pole * (1 + 1e-6)], B)).all()


def test_a_free_body_has_no_static_receptance():
    with pytest.raises(InputError, match="is a pole"):
        build(UNIT, 0.1 * FREE).receptance([0], UNIT)


@pytest.mark.parametrize("n", [8, 800])
@pytest.mark.parametrize("kind", ["fixed", "free", "massless"])
def test_damping_ratio_is_in_the_matrix(n, kind):
    K = scipy.sparse.lil_array(chain(n).K)
    K[0, 0] -= kind == "free"
    M = scipy.sparse.diags_array(np.arange(n) % 2.0 + (kind != "massless"))
    structure = build(M, K, damping_ratio=0.05)
    modes = find_modes(structure, 20)
    np.testing.assert_allclose(modes.damping_ratio[:20], 0.05)
    s, B = modes.poles[0] + 0.1 * abs(modes.poles[0]), np.eye(n, 2)
    P = s * s * M + s * (np.eye(n) @ structure.D) + K
    np.testing.assert_allclose(structure.receptance([s], B)[0], np.linalg.solve(P, B), rtol=1e-8)


def test_damping_ratio_of_a_non_symmetric_model():
    structure = build(UNIT, [[2, -1], [-0.5, 1]], damping_ratio=0.1)
    np.testing.assert_allclose(structure.D, 0.2 * scipy.linalg.sqrtm(structure.K))


def test_scaling_keeps_the_nominal_damping():
    nominal = build(chain(4).M, chain(4).K, damping_ratio=0.1)
    scaled = nominal.scaled(mass=2, stiffness=3)
    np.testing.assert_array_equal(scaled.D, nominal.D)
    fresh = build(2 * nominal.M, 3 * nominal.K, nominal.D)
    np.testing.assert_allclose(find_modes(scaled).poles, find_modes(fresh).poles)


def test_a_solved_structure_can_go_to_another_process():
    structure = build(chain(700).M, chain(700).K, damping_ratio=0.02)
    copy = pickle.loads(pickle.dumps(structure))
    np.testing.assert_allclose(find_modes(copy, 25).poles, find_modes(structure, 25).poles)


@pytest.mark.parametrize("name", ["building", "iss"])
def test_published_magnitudes(shared_data, name):
    data = scipy.io.loadmat(shared_data / "models" / f"slicot_{name}.mat")
    A, B, C = (scipy.sparse.csr_array(data[key]).toarray() for key in "ABC")
    n, s = len(A) // 2, 1j * data["w"].ravel()[::20]
    H = C[:, n:] @ build(np.eye(n), -A[n:, :n], -A[n:, n:]).receptance(s, B[n:]) * s[:, None, None]
    np.testing.assert_allclose(np.abs(H.mT.reshape(len(s), -1)), data["mag"][::20], rtol=1e-7)
