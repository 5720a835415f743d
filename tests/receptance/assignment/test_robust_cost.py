import numpy as np
import pytest

from receptance import Structure, chain, find_modes, place_hybrid, shear_building
from receptance.assignment.place import place_robust_modes
from receptance.errors import ConjugacyError, DesignError, InputError, ShapeError
from vibrig.reproduce.hybrid import pairs
from vibrig.reproduce.robust import examples

WEIGHTS = [(1, 1), (0.5, 1), (0, 1), (1, 10), (0.5, 10), (1, 100), (0.5, 100)]
BEST = {  # found by many starts on the 2n × 2n form of the cost
    "5.1": [6.15666, 3.08064, 0.004378, 49.821025, 24.912824, 486.464672, 243.234647],
    "5.2": [9.614104, 1650.660436, 2700.137707, 30.872893, 2271.350828, 243.394598, 2700.983267],
    "5.3": [4.15667, 2.083051, 0.009185, 22.240739, 11.125385, 203.081406, 101.54612],
    "5.4": [39.210635, 21.330128, 2.023179, 300.013519, 151.753532, 2900.379763, 1451.938918],
    "5.5": [4.43439, 2.364408, 0.251485, 23.107833, 11.739192, 209.840194, 105.150526],
}


@pytest.mark.parametrize("name", BEST)
def test_every_row_reaches_the_best_cost(name):
    example = examples()[name]
    for (alpha, beta), best in zip(WEIGHTS, BEST[name], strict=True):
        found = example.solved(alpha, beta)
        poles, vectors = np.linalg.eig(example.dynamics(found))
        new = np.abs(poles[:, None] - example.to).argmin(axis=0)
        Y, W = vectors[:, new], np.linalg.inv(vectors)[new]
        first = np.linalg.norm(Y, axis=0) @ np.linalg.norm(W, axis=1)
        first += beta / 2 * np.linalg.norm(np.eye(len(Y)) - Y @ W) ** 2
        cost = alpha * first + (1 - alpha) / 2 * np.linalg.norm([found.F, found.G]) ** 2
        assert poles[new] == pytest.approx(example.to, abs=1e-9)
        assert found.cost == pytest.approx(cost, rel=1e-8)
        assert cost <= 1.001 * best


def test_delay_and_a_measured_receptance():
    model, B, to = chain(5), np.eye(5)[:, [1, 4]], pairs([-0.1 + 0.3j, -0.2 + 0.8j])
    true, move, delay = model.scaled(stiffness=1.1), pairs(find_modes(model).poles[:2]), np.array([0.1, 0.3])
    found = place_robust_modes(model, B, move, to, delay=delay, receptance=lambda s: true.receptance(s, B))
    for s in to:
        values = np.linalg.svdvals(s * s * true.M + true.K - B * np.exp(-s * delay) @ (s * found.F + found.G).T)
        assert values[-1] < 1e-12 * values[0]


def test_the_default_does_not_depend_on_units():
    B, gains = np.eye(6)[:, [1, 5]], []
    for mass, rate in [(1.0, 1.0), (2e5, 40.0), (1e-3, 3e4)]:
        structure = shear_building(6, mass, mass * rate**2)
        move = pairs(find_modes(structure).poles[:2])
        found = place_robust_modes(structure, B, move, move - 0.15 * abs(move), delay=0.1 / rate)
        gains.append(np.array([found.F * rate, found.G]) / (mass * rate**2))
    assert np.abs(gains - gains[0]).max() < 1e-3 * np.abs(gains[0]).max()


def test_a_repeated_target_keeps_two_eigenvectors_where_it_can():
    structure = Structure.from_matrices(np.eye(2), np.diag([1.0, 4]))
    found = place_robust_modes(structure, np.eye(2), pairs([1j, 2j]), [-1, -1, -2, -3])
    assert np.abs(structure.M + structure.K - (found.G - found.F).T).max() < 1e-9
    assert np.isfinite(found.cost)


def test_an_unstable_design_is_refused_where_the_hybrid_method_returns_it():
    structure, to = chain(10), pairs([-1 + 3.16j, -2 + 4.47j])
    request = structure, np.eye(10, 1), pairs(find_modes(structure).poles[:2]), to
    assert place_hybrid(*request, delay=0.3).error < 1e-6
    with pytest.raises(DesignError, match=r"stable at a delay of 0\.3 s"):
        place_robust_modes(*request, delay=0.3)


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"alpha": 1.5}, InputError),
        ({"beta": -1}, InputError),
        ({"gamma": [[1, 1]]}, ShapeError),
        ({"gamma": [[1, 1], [1j, 1j]]}, ConjugacyError),
        ({"gamma": np.zeros((2, 2))}, InputError),
        ({"to": pairs([0.1 + 1j])}, DesignError),
    ],
)
def test_bad_input(options, error):
    example = examples()["5.5"]
    with pytest.raises(error):
        place_robust_modes(example.structure, example.B, example.move, **{"to": example.to} | options)
