"""DOFs without mass that are no constraints, against the companion pencil and direct solves."""

import numpy as np
import pytest
import scipy

from receptance.builtin import chain
from receptance.modes import find_modes
from receptance.modes.realization import realize
from receptance.structure import Structure

SHUNTED = np.diag([1.0, 0]), np.diag([2.0, 1]), np.array([[1.0, 1], [-1, 0]])


def companion_poles(M, D, K):
    one, zero = np.eye(len(M)), 0 * M
    poles = scipy.linalg.eigvals(np.block([[zero, one], [-K, -D]]), np.block([[one, zero], [zero, M]]))
    return poles[np.abs(poles) < 1e4]


def coupled(kind, rng):
    """Three masses and two massless DOFs."""
    M, D, K = np.zeros((3, 5, 5))
    for A, size in ((M, 1), (D, 0.1), (K, 3)):
        root = rng.standard_normal((3, 3))
        A[:3, :3] = size * (root @ root.T + np.eye(3))
    K[:3, 3:] = coupling = rng.standard_normal((3, 2))
    D[3:, 3:] = np.diag(rng.uniform(0.5, 2, 2))
    if kind == "open circuit":
        D[3:, :3] = -coupling.T
    else:
        K[3:, :3] = -coupling.T if kind == "skew" else coupling.T
    if kind == "beside a constraint":
        D[3, 3] = 0
    return M, D, K


def test_a_damped_dof_without_mass_or_stiffness_is_no_constraint():
    M, D, K = SHUNTED
    assert find_modes(Structure.from_matrices(M, K, D)).all_poles == pytest.approx(
        [-0.12256 + 0.74486j, -1.75488], 1e-5
    )


@pytest.mark.parametrize("kind", ["skew", "symmetric", "open circuit", "beside a constraint"])
@pytest.mark.parametrize("seed", range(5))
def test_poles_and_transfer_in_any_units(kind, seed):
    rng = np.random.default_rng(seed)
    (M, D, K), units, s = coupled(kind, rng), np.diag(10 ** rng.uniform(-4, 4, 5)), 0.3 + 1.1j
    structure = Structure.from_matrices(*(units @ A @ units for A in (M, K, D)))
    modes, expected = find_modes(structure), companion_poles(M, D, K)
    found = np.append(modes.all_poles, modes.poles.conj())
    assert len(found) == len(expected)
    assert np.abs(found[:, None] - expected).min(axis=0).max() < 1e-7

    driven = [0, 1, 2, 4]  # a multiplier takes no force
    H, model = np.linalg.inv(s * s * M + s * D + K)[:, driven], realize(structure, units[:, driven], 10.0)
    assert units @ structure.receptance([s], units[:, driven])[0] == pytest.approx(H, abs=1e-8)
    assert model.output({0: units}).transfer(np.array([s]))[0] == pytest.approx(H, abs=1e-7)


def test_damping_in_proportion_keeps_a_constraint_even_if_rounded():
    M, K = np.diag([1.0, 2, 0]), np.array([[3.14159, -1, 1.23457], [-1, 2.71828, -0.777771], [1.23457, -0.777771, 0]])
    D = np.vectorize(lambda entry: float(f"{entry:.6g}"))(0.0123456789 * K + np.diag([0.3, 0, 0]))
    free = np.array([0.777771, 1.23457, 0])
    expected = np.roots([free @ A @ free for A in (M, D, K)])
    assert find_modes(Structure.from_matrices(M, K, D)).all_poles == pytest.approx(expected[expected.imag > 0], 1e-5)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_circuit_on_a_large_model(sign):
    bare = chain(620, stiffness=1e6)
    M, D, K = (np.pad(A.toarray(), (0, 1)) for A in (bare.M, 0.05 * bare.M, bare.K))
    K[-2, -1], K[-1, -2], D[-1, -1] = 20, 20 * sign, 100
    found = find_modes(Structure.from_matrices(M, K, D), 6).poles[:6]
    A = np.block([[np.zeros((620, 621)), np.eye(620)], [-K[-1:] / 100, np.zeros((1, 620))], [-K[:-1], -D[:-1, :-1]]])
    poles = np.linalg.eigvals(A)
    assert found == pytest.approx(sorted(poles[poles.imag > 0], key=abs)[:6], rel=1e-7)


def test_a_run_follows_the_equations(local_run):
    M, D, K = (A.tolist() for A in SHUNTED)
    found = local_run(
        {
            "structure": {"mass": M, "damping": D, "stiffness": K},
            "actuators": {"dofs": [1], "delay": 0.02},
            "design": {"move": [{"mode": 1, "damping_ratio": 0.5}]},
            "run": {"sample_rate": 50, "duration": 4, "initial_displacement": [1.0, 0.5]},
        }
    )
    A = np.array([[0, 1, 0], [-1, -2, -1], [1, 0, 0]])  # of x₁, x₁' and x₂
    free = np.array([scipy.linalg.expm(A * k / 50) @ [1, 0, 0.5] for k in range(200)])
    assert found["baseline/displacement"] == pytest.approx(free[:, [0, 2]], abs=1e-9)
    assert found["summary"]["stable"]
    assert found["summary"]["modes"][0]["after"]["damping_ratio"] == pytest.approx(0.5, 1e-3)
