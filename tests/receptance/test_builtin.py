import numpy as np
import pytest

from receptance.builtin import MODELS, cantilever_beam, chain, shear_building
from receptance.errors import InputError
from receptance.modes import find_modes


@pytest.mark.parametrize("n", [1, 10, 100_000])
def test_chain_has_the_textbook_frequencies(n):
    modes = find_modes(chain(n, mass=2.0, stiffness=18.0), 3)
    k = np.arange(1, len(modes.poles) + 1)
    np.testing.assert_allclose(modes.poles, 6j * np.sin((2 * k - 1) * np.pi / (4 * n + 2)), rtol=1e-11)
    assert modes.rigid_body == 0
    assert not modes.poles.real.any()


def test_storeys_count_from_the_ground():
    building = shear_building(3, mass=[3, 2, 1], stiffness=[30, 20, 10])
    np.testing.assert_array_equal(building.M, np.diag([3, 2, 1]))
    np.testing.assert_array_equal(building.K, [[50, -20, 0], [-20, 30, -10], [0, -10, 10]])


@pytest.mark.parametrize("elements", [40, 1000])
def test_beam_agrees_with_the_continuous_solution(elements):
    beam = cantilever_beam(elements, length=2, width=0.1, thickness=0.01, youngs_modulus=2e11, density=8e3)
    rigidity = 2e11 * 0.1 * 0.01**3 / 12
    exact = np.array([1.8751040687, 4.6940911330]) ** 2 * np.sqrt(rigidity / (8 * 2**4))
    np.testing.assert_allclose(find_modes(beam).poles[:2].imag, exact, rtol=1e-4)
    tip = beam.labels.index(f"{elements}Z")
    assert beam.receptance(0, np.eye(beam.size)[tip])[0, tip, 0] == pytest.approx(8 / (3 * rigidity), rel=1e-3)


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        ("chain", {"masses": 0}, "masses must be a whole number"),
        ("chain", {"mass": -1}, "mass must be positive"),
        ("shear_building", {"stiffness": [1, 2]}, "a list of 10"),
        ("cantilever_beam", {"length": "long"}, "length must be a number"),
    ],
)
def test_bad_parameters_are_named(model, arguments, message):
    with pytest.raises(InputError, match=message):
        MODELS[model](**arguments)
