import numpy as np
import pytest

from receptance import ShapeError, Structure, chain, check_stability, find_modes, place_hybrid


def test_a_delayed_spring_against_its_closed_form():
    """x'' + x = 0.5 x(t − τ) has roots on the axis at ω² = 0.5 for ωτ = 2πk, and ω² = 1.5 for ωτ = π + 2πk."""
    found = check_stability(Structure.from_matrices([[1.0]], [[1.0]]), [1], [0], [0.5], delay=1.0)
    assert (found.stable, found.unstable_count) == (True, 0)
    assert found.stable_delays[0] == pytest.approx((0, np.pi / 1.5**0.5))
    assert np.abs(found.roots**2 + 1 - 0.5 * np.exp(-found.roots)).max() < 1e-9


def test_placed_is_not_stable():
    structure, B = chain(10), np.eye(10, 3)
    move, to = find_modes(structure).poles[:2], np.array([-1 + 10**0.5 * 1j, -2 + 20**0.5 * 1j])
    placed = place_hybrid(structure, B, [*move, *move.conj()], [*to, *to.conj()], delay=0.3)
    found = check_stability(structure, B, placed.F, placed.G, delay=0.3)
    assert (found.stable, len(found.kept)) == (False, 8)
    assert found.roots[0] == pytest.approx(1.8723006237442725)
    with pytest.raises(ShapeError):
        check_stability(structure, B, placed.F[:, :2], placed.G)
