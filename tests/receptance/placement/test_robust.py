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
from receptance.placement import Region, place_robust
from receptance.placement.eigenvectors import sensitivity
from receptance.placement.examples import SUN
from receptance.placement.regions import boxes
from receptance.placement.robust import Freedom

# The six problems of Byers and Nash, with the least Frobenius condition number known for each.
BYERS_NASH = {
    "KNV1_BN1_chemical_reactor": (
        [
            [1.38, -0.2077, 6.715, -5.676],
            [-0.5814, -4.29, 0, 0.675],
            [1.067, 4.273, -6.654, 5.893],
            [0.048, 4.273, 1.343, -2.104],
        ],
        [[0, 0], [5.679, 0], [1.136, -3.146], [1.136, 0]],
        [-0.2, -0.5, -5.05657, -8.66589],
        6.43844,
    ),
    "KNV2_BN2_distillation": (
        [
            [-0.1094, 0.0628, 0, 0, 0],
            [1.306, -2.132, 0.9807, 0, 0],
            [0, 1.595, -3.149, 1.547, 0],
            [0, 0.0355, 2.632, -4.257, 1.855],
            [0, 0.00227, 0, 0.1636, -0.1625],
        ],
        [[0, 0], [0.0638, 0], [0.0838, -0.1396], [0.1004, -0.206], [0.0063, -0.0128]],
        [-0.2, -0.5, -1, (-1 + 1j), (-1 - 1j)],
        49.9308,
    ),
    "BN3_rocket": (
        [[-65, 65, -19.5, 19.5], [0.1, -0.1, 0, 0], [1, 0, -0.5, -1], [0, 0, 0.4, 0]],
        [[65, 0], [0, 0], [0, 0], [0, 0.4]],
        [-1, -2, -3, -4],
        45.7046,
    ),
    "BN4": ([[0, 1, 0], [0, 0, 1], [-6, -11, -6]], [[1, 1], [0, 1], [1, 1]], [-1, -2, -3], 13.4211),
    "BN5_drum_boiler": (
        [
            [-0.129, 0, 0.396, 0.25, 0.00191],
            [0.0329, 0, -0.00779, 0.0122, -0.621],
            [0.00718, 0, -0.1, 0.000887, -0.0385],
            [0.00411, 0, 0, -0.0822, 0],
            [0.00351, 0, 0.0035, 0.00426, -0.0743],
        ],
        [[0, 0.139], [0, 0.0359], [0, -0.0989], [0.0249, 0], [0, -0.00534]],
        [-0.01, -0.02, -0.03, -0.04, -0.05],
        141.877,
    ),
    "BN6": (
        [
            [5.8765, 9.3456, 4.5634, 9.352],
            [6.6526, 0.5867, 3.5829, 0.6534],
            [0, 9.6738, 7.4876, 4.7654],
            [0, 0, 6.6784, 2.5678],
        ],
        [[3.9878, 0.5432], [0, 2.765], [0, 0], [0, 0]],
        [-29.4986, -10.0922, (2.5201 + 6.89j), (2.5201 - 6.89j)],
        5.9088,
    ),
}
A3, B3 = SUN["fixed"].A, SUN["fixed"].B
BOX = Region(real=(-2, -1), imag=(1, 3))


def condition(X):
    return np.linalg.cond(X / np.linalg.norm(X, axis=0), "fro").real


def assert_eigenpairs(A, B, result):
    X = result.eigenvectors
    assert np.isrealobj(result.gain)
    assert (A - B @ result.gain) @ X == pytest.approx(X * result.poles, abs=1e-8 * abs(result.poles).max())


@pytest.mark.parametrize(("name", "best"), [("segment", 2.4775), ("fixed", 2.66308)])
def test_suns_examples(name, best):
    poles = [Region(real=p) if isinstance(p, tuple) else p for p in SUN[name].poles]
    result = place_robust(A3, B3, poles)
    assert_eigenpairs(A3, B3, result)
    assert condition(result.eigenvectors) / np.sqrt(3) <= best
    for pole, asked in zip(result.poles, SUN[name].poles, strict=True):
        assert np.min(asked) <= pole <= np.max(asked)


@pytest.mark.parametrize("name", BYERS_NASH)
def test_byers_nash(name, distance):
    A, B, poles, best = BYERS_NASH[name]
    result = place_robust(A, B, poles)
    assert distance(np.linalg.eigvals(A - B @ result.gain), poles) < 1e-10
    peer = scipy.signal.place_poles(np.array(A), np.array(B), poles, maxiter=100)
    assert condition(result.eigenvectors) <= min(1.001 * best, condition(peer.X))


@pytest.mark.parametrize("seed", range(20))
def test_random_problems_in_any_units(seed, distance, stable_poles):
    rng = np.random.default_rng(seed)
    n, rate = rng.integers(1, 13), 10.0 ** rng.integers(-5, 6)
    A, poles = rate * rng.standard_normal((n, n)), rate * stable_poles(rng, n)
    B = rng.standard_normal((n, rng.integers(n // 4 + 1, n + 2))) * 10.0 ** rng.integers(-8, 8)
    B = np.c_[B, B[:, 0], np.zeros(n)]
    result = place_robust(A, B, poles)
    assert result.poles == pytest.approx(poles)
    assert distance(np.linalg.eigvals(A - B @ result.gain), poles) < 1e-7 * rate
    assert_eigenpairs(A, B, result)


@pytest.mark.parametrize(
    ("poles", "regions"),
    [
        ([BOX, -5], [BOX, BOX.conjugate(), Region((-5, -5))]),
        ([BOX.conjugate(), -5, BOX], [BOX.conjugate(), Region((-5, -5)), BOX]),
        ([-5, Region((-2, -1), (-3, 3))], [Region((-5, -5))] + [Region((-2, -1), (-3, 3))] * 2),
        ([Region((-9, -1), (-3, 3))] * 3, [Region((-9, -1), (-3, 3))] * 3),
    ],
)
def test_spellings_of_rectangles(poles, regions, distance):
    result = place_robust(A3, B3, poles)
    assert distance(np.linalg.eigvals(A3 - B3 @ result.gain), result.poles) < 1e-10
    for pole, region in zip(result.poles, regions, strict=True):
        assert region.real[0] <= pole.real <= region.real[1]
        assert region.imag[0] <= pole.imag <= region.imag[1]


def test_a_rectangle_is_no_worse_than_any_point_of_a_grid_on_it():
    grid = [complex(x, y) for x in (-2, -1.5, -1) for y in (1, 2, 3)]
    best = min(condition(place_robust(A3, B3, [z, z.conjugate(), -5]).eigenvectors) for z in grid)
    assert condition(place_robust(A3, B3, [BOX, -5]).eigenvectors) <= best * (1 + 1e-6)


def test_one_input_spreads_poles_across_a_shared_segment():
    result = place_robust(A3, B3[:, 0], [Region((-9, -1))] * 3)
    assert np.diff(np.sort(result.poles)).min() > 0.1


def test_weights_favour_their_pole():
    A, B, poles, _ = BYERS_NASH["KNV1_BN1_chemical_reactor"]
    even, favoured = (place_robust(A, B, poles, weights=w) for w in (None, [100, 1, 1, 1]))
    assert favoured.condition_numbers[0] < 0.95 * even.condition_numbers[0]


@pytest.mark.parametrize(
    ("block", "poles"),
    [
        ([[-7.0]], [-1, -7, -2, -3]),
        ([[-7.0]], [-1, -7, -7, -7]),
        ([[-7.0]], [-1, Region((-8, -6)), -2, -3]),
        (-7 * np.eye(3), [-7, -7, -7, -1, -2, -3]),
        ([[-1.5, 2], [-2, -1.5]], [BOX, Region((-3, -1), (1, 4)), -1]),
    ],
)
def test_uncontrollable_poles_may_be_kept(block, poles, hidden, distance):
    A, B = hidden(block)
    result = place_robust(A, B, poles)
    assert_eigenpairs(A, B, result)
    assert distance(np.linalg.eigvals(A - B @ result.gain), result.poles) < 1e-9


def test_gradient(check_gradient):
    rng = np.random.default_rng(0)
    A, U1 = rng.standard_normal((6, 6)), np.linalg.qr(rng.standard_normal((6, 4))).Q
    corners = boxes([BOX.conjugate(), -1 + 1j, Region((-5, -3)), BOX, -1 - 1j, -2])
    freedom, position = Freedom(A, U1, *corners, np.empty(0, int), 0), np.full(3, 0.5)
    vectors, measure = freedom.eigenvectors(position), partial(sensitivity, weights=np.arange(1, 7))
    theta = rng.standard_normal(vectors.size)
    check_gradient(vectors.cost(measure), theta)
    check_gradient(freedom.cost(vectors, measure), np.r_[theta, 0.2, 0.7, 0.9])


@pytest.mark.parametrize(
    ("A", "B", "poles", "error"),
    [
        (A3, B3, [-1, -2], ShapeError),
        (A3, B3, [BOX, -1, -2, -3], ShapeError),
        (A3[:2], B3, [-1, -2], ShapeError),
        (A3, B3.T, [-1, -2, -3], ShapeError),
        (A3 * 1j, B3, [-1, -2, -3], InputError),
        (A3, B3, [-1, -2, np.nan], InputError),
        (A3, B3, [-1, -2, np.inf], InputError),
        (A3, B3, [-1, -2, None], InputError),
        (A3, B3, [-1, -2, 1j], ConjugacyError),
        (A3, B3, [BOX, BOX, -1], ConjugacyError),
        (A3, B3, [-1, -1, -1], MultiplicityError),
        (np.diag([1, 1, 0], 1), np.eye(4)[:, 2:], [-1, -1, -2, -2], MultiplicityError),
        ([[1, 0, 0], [0, 2, 1], [0, 0, 2]], [1, 0, 0], [-1, 2, 2], MultiplicityError),
        (np.diag([1, 2]), [1, 0], [-1, -2], UncontrollableError),
        (np.diag(np.arange(1, 21)), np.ones(20), -np.arange(1, 21), DesignError),
    ],
)
def test_bad_requests(A, B, poles, error):
    with pytest.raises(error):
        place_robust(A, B, poles)


@pytest.mark.parametrize("bounds", [(-1, -2), (-np.inf, 0), -1, (1j, 2)])
def test_bad_regions(bounds):
    with pytest.raises(InputError, match="Region's real"):
        Region(real=bounds)
