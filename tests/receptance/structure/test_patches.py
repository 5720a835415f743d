"""A patch and a gauge against the closed forms of a composite beam."""

import numpy as np
import pytest

from receptance.builtin import cantilever_beam, simple_span
from receptance.errors import InputError
from receptance.modes import find_modes
from receptance.structure.patches import Patch, PatchedBeam

E, WIDTH, T = 69e9, 0.03, 0.003


def bent(patch, elements=10):
    """The beam, and its static deflection under one volt."""
    beam = PatchedBeam(elements, 0.5, WIDTH, T, E, (patch,))
    return beam, np.linalg.solve(cantilever_beam(elements).K + beam.added()[1], beam.push(1))


def test_one_patch_bends_the_beam_as_timoshenkos_bimetal_strip():
    beam, x = bent(Patch(span=[0.1, 0.2], thickness=5e-4))
    m, n, free = 5e-4 / T, 61e9 / E, 171e-12 / 5e-4
    curvature = 6 * free * (1 + m) ** 2 / ((T + 5e-4) * (3 * (1 + m) ** 2 + (1 + m * n) * (m**2 + 1 / (m * n))))
    assert x[-2:] == pytest.approx([curvature * 0.1 * 0.35, curvature * 0.1])
    assert beam.strain([0.3, 0.43]) @ x == pytest.approx(0, abs=1e-18)


def test_a_pair_that_ends_within_elements_follows_crawley_and_andersons_uniform_bending():
    beam, x = bent(Patch(span=[0.013, 0.2171], thickness=2e-4, faces=2), 100)
    ratio, psi = T / 2e-4, E * T / (61e9 * 2e-4)
    surface = 6 * (1 + 1 / ratio) / (6 + psi + 12 / ratio + 8 / ratio**2) * 171e-12 / 2e-4
    assert x[-1] == pytest.approx(surface / (T / 2) * (0.2171 - 0.013), rel=2e-3)
    assert beam.strain([0.05, 0.1]) @ x == pytest.approx(surface * (1 + 2 / ratio))
    rigid = np.tile([1.0, 0], 100)
    assert rigid @ beam.added()[0] @ rigid == pytest.approx(2 * 7750 * 2e-4 * WIDTH * (0.2171 - 0.013))


def test_a_gauge_reads_the_bending_strain_under_a_tip_force():
    x = np.linalg.solve(cantilever_beam().K, np.eye(20)[-2])
    strain = PatchedBeam(10, 0.5, WIDTH, T, E, ()).strain([0.02, 0.13]) @ x
    assert strain == pytest.approx(6 * (0.5 - 0.075) / (E * WIDTH * T**2))


@pytest.mark.parametrize(("spans", "cause"), [([[0.4, 0.6]], "beyond"), ([[0, 0.2], [0.1, 0.3]], "overlap")])
def test_misplaced_patches(spans, cause):
    with pytest.raises(InputError, match=cause):
        PatchedBeam(10, 0.5, WIDTH, T, E, tuple(Patch(span=span, thickness=1e-4) for span in spans))


def test_the_simple_span_has_its_textbook_frequencies():
    expected = np.arange(1, 4) ** 2 * np.pi / (2 * 30**2) * np.sqrt(1.6e9 / 1200)
    assert find_modes(simple_span(20)).frequency_hz[:3] == pytest.approx(expected, rel=1e-4)


def test_a_gauge_under_a_single_patch_reads_what_laminate_theory_gives(local_run):
    layers = [(E, -T / 2, T / 2, 0), (61e9, T / 2, T / 2 + 4e-4, -171e-12 * 100 / 4e-4)]
    moments = np.array([[modulus * (top**n - low**n) / n for n in (1, 2, 3)] for modulus, low, top, _ in layers])
    total, free = moments.sum(axis=0), np.array([layer[3] for layer in layers])
    stretch, curvature = np.linalg.solve([total[:2], total[1:]], free @ moments[:, :2])
    table = {
        "structure": {"model": "cantilever_beam", "damping_ratio": 0.5},
        "actuators": {"patches": [1]},
        "output": [{"name": "gauge", "spans": [[0, 0.05]]}],
        "run": {"sample_rate": 100, "duration": 2},
    }
    log = local_run(table, {"structure.patches": [{"span": [0, 0.05], "thickness": 4e-4}]}, law=lambda t, y: 100.0)
    assert log["outputs/gauge"][-1] == pytest.approx(stretch - curvature * T / 2, rel=1e-4)
