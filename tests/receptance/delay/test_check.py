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


@pytest.mark.slow
def test_a_mode_far_up_a_large_model_is_not_left_out():
    bare, tip = chain(700, stiffness=8e6), np.eye(700)[:, -1]
    structure = Structure.from_matrices(bare.M, bare.K, rayleigh=(0.2, 1e-8))
    found = check_stability(structure, tip, -200 * tip, 0 * tip, delay=0.001)
    assert found.stable is False
    assert np.abs(found.roots - (0.05934 + 3013.098j)).min() < 1e-3
    s = found.roots[0]
    assert -200 * s * np.exp(-0.001 * s) * structure.receptance([s], tip)[0, -1, 0] == pytest.approx(1)


def test_a_free_mass():
    found = check_stability(Structure.from_matrices([[1.0]], [[0.0]]), [1], [-1], [-1], delay=0.1)
    assert found.stable
    assert found.stable_delays == [pytest.approx((0, 0.71112), abs=1e-5)]


@pytest.mark.parametrize(("rayleigh", "stable"), [((0, 1e-2), True), ((0, 0), None), ((0.2, 1e-8), None)])
def test_modes_that_are_too_many_to_compute_are_bounded_or_leave_it_undecided(rayleigh, stable):
    bare, tip = chain(5000, stiffness=4e8), np.eye(5000, 1, -4999)
    found = check_stability(Structure.from_matrices(bare.M, bare.K, rayleigh=rayleigh), tip, -200 * tip, 0 * tip)
    assert found.stable is stable
    assert stable or "too many to compute" in found.reason


@pytest.mark.parametrize("size", [300, 1300])
def test_the_static_part_of_left_out_modes_does_not_make_a_loop_neutral(size):
    bare, tip = chain(size, stiffness=1e7), np.eye(size, 1, 1 - size)
    structure = Structure.from_matrices(bare.M, bare.K, rayleigh=(0.04, 1e-4))
    found = check_stability(structure, tip, -20 * tip, -50 * tip, delay=0.002)
    s = found.roots[0]
    assert found.stable
    assert -(20 * s + 50) * np.exp(-0.002 * s) * structure.receptance([s], tip)[0, -1, 0] == pytest.approx(1, abs=1e-3)
