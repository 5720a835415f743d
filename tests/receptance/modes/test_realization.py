import numpy as np
import pytest
import scipy
from solid_mesh import block

from receptance.builtin import cantilever_beam, chain
from receptance.errors import InputError
from receptance.linear.sampling import hold
from receptance.modes import find_modes
from receptance.modes.realization import realize
from receptance.quantities import BY_ORDER
from receptance.structure import Structure

build = Structure.from_matrices


def transfer(model, rows, quantity, s):
    return model.output({BY_ORDER.index(quantity): rows}).transfer(np.array([s]))[0]


@pytest.mark.parametrize("kind", ["classical", "damper", "non-symmetric", "free"])
def test_a_step_equals_the_companion_form(kind):
    random = np.random.default_rng(0)
    M, K = np.diag(random.uniform(1, 2, 5)), chain(5).K.copy()
    K[0, 0] -= kind == "free"
    K[0, 1] *= 1 + 0.1 * (kind == "non-symmetric")
    D = 0.1 * M + 0.02 * K + (kind != "classical") * np.diag([0, 1, 0, 0, 0])
    (x0, v0), B, f = random.standard_normal((2, 5)), random.standard_normal((5, 2)), np.array([1.0, -2])
    A = np.block([[np.zeros((5, 5)), np.eye(5)], [-np.linalg.solve(M, np.hstack([K, D]))]])
    step, push = hold(A, np.vstack([0 * B, np.linalg.solve(M, B)]), 3.0)
    x, v = np.split(step @ np.append(x0, v0) + push @ f, 2)
    model = realize(build(M, K, D), B, 1.0)
    step, push = hold(model.A, model.B, 3.0)
    z = step @ model.state(x0, v0) + push @ f
    wanted = {"displacement": x, "velocity": v, "acceleration": np.linalg.solve(M, B @ f - D @ v - K @ x)}
    for order, value in enumerate(wanted.values()):
        system = model.output({order: np.eye(5)})
        np.testing.assert_allclose(system.C @ z + system.D @ f, value, atol=1e-12)
    assert model.cutoff_hz is None


@pytest.mark.parametrize("damper", [0, 1])
def test_a_stiff_beam_keeps_its_digits(damper):
    beam, tip = cantilever_beam(50), np.eye(100)[[98]]
    structure = build(beam.M, beam.K, 1e-5 * beam.K + damper * tip.T @ tip)
    model = realize(structure, tip.T, 100.0)
    for s in (60j, 4000j):
        exact = tip @ structure.receptance([s], tip.T)[0]
        np.testing.assert_allclose(transfer(model, tip, "displacement", s), exact, rtol=1e-10)
    assert scipy.sparse.csgraph.connected_components(model.A != 0)[0] >= 100


@pytest.mark.parametrize("free", [False, True])
@pytest.mark.parametrize("damper", [0, 0.05])
def test_a_large_model_is_right_below_its_cutoff(free, damper):
    n = 3000
    M, K, D = chain(n).M, chain(n).K.tolil(), scipy.sparse.lil_array((n, n))
    K[0, 0] -= free
    D[500, 500] = damper
    structure, rows = build(M, K, D), scipy.sparse.eye_array(n).tocsr()[[700, n - 1]]
    model = realize(structure, rows.T, 2e-3)
    assert 2e-3 <= model.cutoff_hz < 4e-3
    s = (0.1 + 1j) * 2e-4
    exact = rows @ structure.receptance([s], rows.T)[0]
    for order, quantity in enumerate(BY_ORDER):
        np.testing.assert_allclose(transfer(model, rows, quantity, s), s**order * exact, rtol=1e-6)


def test_a_solid_has_its_velocity_and_acceleration_under_a_point_force():
    M, K = block(12, 5, 4)
    tip, s = np.eye(1, K.shape[0], K.shape[0] - 1), 2j * np.pi * 300
    model = realize(build(M, K, rayleigh=(0, 1e-6)), tip.T, 1000)
    exact = scipy.sparse.linalg.spsolve((s * s * M + (1 + 1e-6 * s) * K).tocsc(), tip[0])[-1]
    assert model.cutoff_hz
    for order, quantity in enumerate(BY_ORDER):
        assert transfer(model, tip, quantity, s).item() == pytest.approx(s**order * exact, rel=1e-4)


@pytest.mark.parametrize("damper", [0, 5])
def test_the_kept_modes_coordinates_see_no_residual_mode(damper):
    n = 3000
    D = 0.1 * chain(n).K.tolil()
    D[500, 500] += damper
    structure, B = build(chain(n).M, chain(n).K, D), np.eye(n)[:, [500, 500, n - 1]]  # one force is there twice
    modes = find_modes(structure)
    pole, y = modes.poles[0], modes.left[:, 0]
    x, v = y @ (pole * structure.M + structure.D), y @ structure.M
    s, model = np.array([1e-4j, 0.01j, 1j]), realize(structure, B, 2e-3)
    real, imaginary = (model.output({0: part(x)[None], 1: part(v)[None]}).transfer(s) for part in (np.real, np.imag))
    np.testing.assert_allclose((real + 1j * imaginary)[:, 0], y @ B / (s[:, None] - pole), rtol=1e-6)


def test_bad_arguments_are_refused():
    model = realize(chain(3), np.eye(3), 1.0)
    with pytest.raises(InputError, match="3 values"):
        model.state(np.zeros(2), np.zeros(3))
    with pytest.raises(InputError, match="one row for each"):
        realize(chain(3), np.eye(2), 1.0)
