import numpy as np
import pytest
import scipy.linalg

from receptance import Structure, chain, find_modes, place_hybrid
from receptance.errors import ConjugacyError, InputError, MultiplicityError, ShapeError, UncontrollableError


def pairs(poles):
    return np.ravel([[pole, np.conj(pole)] for pole in poles])


def spectrum(s, B=None, placed=None):
    """All poles by the QZ algorithm, closed without delay if gains are given."""
    D, K = (s.D, s.K) if placed is None else (s.D - B @ placed.F.T, s.K - B @ placed.G.T)
    unit, zero = np.eye(s.size), np.zeros((s.size, s.size))
    return scipy.linalg.eigvals(np.block([[zero, unit], [-K, -D]]), np.block([[unit, zero], [zero, s.M]]))


def assert_spectrum(structure, B, move, to, tolerance=1e-7):
    expected = list(spectrum(structure))
    for pole in move:
        expected.pop(np.abs(np.array(expected) - pole).argmin())
    placed = place_hybrid(structure, B, move, to)
    gaps = np.abs(spectrum(structure, np.array(B), placed)[:, None] - np.array([*expected, *to]))
    assert gaps[scipy.optimize.linear_sum_assignment(gaps)].max() < tolerance
    return placed


def singularity(s, B, placed, pole, delay):
    """How near the delayed pencil is to singular at `pole`."""
    pencil = pole**2 * s.M + pole * s.D + s.K - B * np.exp(-pole * delay) @ (pole * placed.F + placed.G).T
    values = np.linalg.svd(pencil, compute_uv=False)
    return values[-1] / values[0]


@pytest.mark.parametrize("seed", range(40))
def test_random_structures_get_their_poles_without_spillover(seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(4, 10), rng.integers(1, 4)
    M, D, K = (
        scale * (X @ X.T / n + np.eye(n)) for scale, X in zip([1, 0.05, 20], rng.normal(size=(3, n, n)), strict=True)
    )
    D, K = (X + seed % 2 * 0.02 * X.max() * rng.normal(size=(n, n)) for X in (D, K))
    structure, B = Structure.from_matrices(M, K, D), rng.normal(size=(n, m))
    poles = find_modes(structure).poles
    chosen = rng.choice(len(poles), 2, replace=False)
    move, to = pairs(poles[chosen]), pairs(poles[chosen] * rng.uniform(0.9, 1.1, 2) - rng.uniform(0.2, 1, 2))
    assert_spectrum(structure, B, move, to)
    delay = rng.uniform(0, 0.2, m)
    placed = place_hybrid(structure, B, move, to, delay=delay)
    assert placed.F.dtype == placed.G.dtype == float
    assert placed.error < 1e-9
    for pole in [*to, *np.delete(poles, chosen)]:
        assert singularity(structure, B, placed, pole, delay) < 1e-10


def test_the_receptance_decides_where_the_poles_land():
    model, B, to = chain(5), np.eye(5, 2), pairs([-0.1 + 0.3j])
    true, move = model.scaled(stiffness=1.1), pairs(find_modes(model).poles[:1])
    measured = place_hybrid(model, B, move, to, delay=0.1, receptance=lambda s: true.receptance(s, B))
    assert singularity(true, B, measured, to[0], 0.1) < 1e-13
    assert singularity(true, B, place_hybrid(model, B, move, to, delay=0.1), to[0], 0.1) > 1e-4


STRING = Structure.from_matrices(np.eye(3), np.array([[2.0, -1, 0], [-1, 2, -1], [0, -1, 2]]))
FIRST = pairs([(2 - 2**0.5) ** 0.5 * 1j])
SECOND = pairs([2**0.5 * 1j])  # has a node at the middle mass


@pytest.mark.parametrize("dofs", [[1, 0], [0, 1], [0, 0], [0, 2, 0]])
def test_actuator_on_a_node_and_dependent_actuators(dofs):
    placed = assert_spectrum(STRING, np.eye(3)[:, dofs], SECOND, pairs([-0.3 + 1.4j]))
    assert np.abs(placed.F).max() < 2


@pytest.mark.parametrize("to", [[-1, -2], [0, -1], pairs([np.sqrt(2 - 2**0.5) * 1j]), SECOND])
def test_real_targets_and_targets_on_open_loop_poles(to):
    assert_spectrum(STRING, np.eye(3)[:, [0, 2]], SECOND, to, tolerance=1e-6)


@pytest.mark.parametrize("to", [[-0.2 + 1j], [-0.2 + 1j, -0.3 + 1j], [-0.2 + 1j, -0.2 + 1j]])
def test_repeated_modes(to):
    turn = scipy.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    structure = Structure.from_matrices(np.eye(3), turn @ np.diag([1.0, 1, 9]) @ turn.T)
    assert_spectrum(structure, np.eye(3, 2), pairs([1j] * len(to)), pairs(to))


@pytest.mark.parametrize("dofs", [[0], [0, 2], [1, 0]])
@pytest.mark.parametrize("to", [[-1, -1, -2, -2], [-1, -1, *pairs([-0.3 + 1.5j])], [0, 0, -1, -2]])
def test_critical_damping(dofs, to):
    placed = assert_spectrum(STRING, np.eye(3)[:, dofs], [*FIRST, *SECOND], to, tolerance=1e-5)
    assert placed.error < 1e-5


def test_critical_damping_with_delay_is_a_double_root():
    B = np.eye(3, 1)
    placed = place_hybrid(STRING, B, FIRST, [-0.8, -0.8], delay=0.2)
    near, far = (singularity(STRING, B, placed, -0.8 + step, 0.2) for step in (1e-4, 1e-3))
    assert far / near == pytest.approx(100, rel=0.01)


@pytest.mark.parametrize("to", [[0, 0], [0, -1]])
def test_targets_on_a_rigid_body_pole_with_an_idle_actuator(to):
    free = Structure.from_matrices(np.eye(3), np.array([[1.0, -1, 0], [-1, 2, -1], [0, -1, 1]]))
    assert_spectrum(free, np.eye(3) * [1, 0, 1], [0, 0, 1j, -1j], [*to, -0.2 + 1j, -0.2 - 1j], tolerance=1e-5)


@pytest.mark.parametrize("to", [pairs([-0.3 + 1.4j]), [-1, -2]])
@pytest.mark.parametrize("dofs", [[0, 2], [1, 0], [0, 0]])
def test_noise_on_the_receptance_is_not_magnified(dofs, to):
    B, rng = np.eye(3)[:, dofs], np.random.default_rng(0)

    def noisy(s):
        return STRING.receptance(s, B) * (1 + 1e-3 * rng.normal(size=(len(s), 3, 2, 2)) @ [1, 1j])

    poles = spectrum(STRING, B, place_hybrid(STRING, B, SECOND, to, receptance=noisy))
    assert np.abs(poles[:, None] - to).min(axis=0).max() < 0.03


def test_zero_poles():
    free = np.array([[1.0, -1, 0], [-1, 2, -1], [0, -1, 1]])
    assert_spectrum(Structure.from_matrices(np.eye(3), free), np.eye(3, 2), [0, 0], pairs([-0.2 + 0.3j]))
    assert_spectrum(Structure.from_matrices(np.eye(3), free, 0.1 * np.eye(3)), np.eye(3, 2), [0, -0.1], [-0.3, -0.2])


@pytest.mark.parametrize(
    ("B", "move", "to", "error"),
    [
        ([0, 1, 0], SECOND, [-1, -2], UncontrollableError),
        ([1, 0, 0], [*FIRST, *SECOND], [-1, -1, -1, -2], MultiplicityError),
        ([1, 0, 0], [*FIRST, *SECOND], pairs([-1 + 1j] * 2), MultiplicityError),
        ([1, 0, 0], SECOND, [-1 + 1j, -2], ConjugacyError),
        ([1, 0, 0], SECOND[:1], [-1], ConjugacyError),
        ([1, 0], SECOND, [-1, -2], ShapeError),
        ([1, 0, 0], SECOND, [-1], ShapeError),
        ([1, 0, 0], pairs([5j]), [-1, -2], InputError),
        ([1, 0, np.nan], SECOND, [-1, -2], InputError),
    ],
)
def test_bad_input(B, move, to, error):
    with pytest.raises(error):
        place_hybrid(STRING, B, move, to)
