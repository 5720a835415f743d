from dataclasses import replace

import numpy as np
import pytest
import scipy

from receptance.delay import count_unstable, nearest_roots, root_locus, spectrum
from receptance.delay.polish import polish
from receptance.errors import InputError, ShapeError


@pytest.mark.parametrize(("a", "b", "delay"), [(0, -1, 1), (-3, 2, 0.5), (1, -40, 2), (-1e4, -5e3, 1e-3)])
def test_a_scalar_equation_has_the_roots_of_lamberts_function(kit, a, b, delay):
    exact = a + scipy.special.lambertw(b * delay * np.exp(-a * delay), np.arange(-40, 41)) / delay
    loop = kit.direct(a, 1, b, delay)
    found = spectrum(loop, 8)
    upper = exact[exact.imag >= 0]
    assert found.roots == pytest.approx(upper[np.argsort(-upper.real)][:8], rel=1e-12)
    assert found.complete
    assert (found.residuals < 1e-10 * abs(found.roots)).all()
    assert count_unstable(loop) == (exact.real > 0).sum()


@pytest.mark.parametrize("form", ["full", "reduced"])
def test_the_three_mass_example_has_its_placed_pole_and_then_a_real_root(kit, form):
    found = spectrum(getattr(kit.three_mass(0.1), form), 2)
    assert found.roots == pytest.approx([-0.5 + 1.0372j, -41.753761], abs=1e-6)
    assert len(found.kept) == 2


def test_a_predictor_leaves_the_placed_poles_and_no_others(kit):
    found = spectrum(kit.chain(10, 0.3, predictor=True).full)
    assert found.roots == pytest.approx([-1 + 10**0.5 * 1j, -2 + 20**0.5 * 1j], abs=1e-8)


@pytest.mark.parametrize("delay", [0, 1e-12])
def test_without_delay_the_roots_are_eigenvalues(kit, delay):
    loop = kit.three_mass(0).full
    loop = replace(loop, plant=replace(loop.plant, A=loop.plant.A + np.diag(np.arange(6)) / 50)).at(delay)
    exact = np.linalg.eigvals(loop.plant.A + loop.plant.B @ loop.feedback.gain @ loop.feedback.mix)
    assert np.sort(spectrum(loop).roots) == pytest.approx(np.sort(exact[exact.imag >= 0]), abs=1e-9)


def test_a_fast_mode_far_beyond_the_collocation_is_found(kit):
    loop = kit.direct([[0, 1], [-1e12, -2]], [[0], [1]], [0, 6], 2e-3 * np.pi)
    root = spectrum(loop, 1).roots[0]
    assert root.real > 0
    assert abs(root**2 + 2 * root + 1e12 - 6 * root * np.exp(-root * loop.delay[0])) < 1e-2
    assert count_unstable(loop) == 2


def test_nearest_roots_are_the_placed_poles_in_the_order_asked(kit):
    wanted = np.array([-2 - 20**0.5 * 1j, -1 + 10**0.5 * 1j, -2 + 20**0.5 * 1j])
    assert nearest_roots(kit.chain(10, 0.3).reduced, wanted) == pytest.approx(wanted, abs=1e-10)


def test_a_repeated_guess_gets_a_double_root_twice_and_a_simple_one_once(kit):
    twins = kit.direct(np.zeros((2, 2)), np.eye(2), -np.exp(-0.1) * np.eye(2), 0.1)
    assert nearest_roots(twins, [-1, -1]) == pytest.approx([-1, -1], abs=1e-12)
    apart = kit.direct(np.zeros((2, 2)), np.eye(2), -np.diag([np.exp(-0.1), 2 * np.exp(-0.2)]), 0.1)
    assert np.sort(nearest_roots(apart, [-1, -1])) == pytest.approx([-2, -1], abs=1e-12)


def test_equal_seeds_are_not_mistaken_for_roots(kit):
    roots, _ = polish(kit.direct(0, 1, -1, 1.0).gain, np.full(2, -1 + 4j))
    assert len(roots) == 2
    assert abs(roots + np.exp(-roots)).max() < 1e-10


def test_the_root_locus_is_padded_and_crosses_at_the_margin(kit):
    locus = root_locus(kit.three_mass(0).reduced, np.array([0, 1.263108498514261, 2]))
    assert locus[0, 0] == pytest.approx(-0.5 + 1.0372j)
    assert np.isnan(locus[0, 1:]).all()
    assert locus[1, 0] == pytest.approx(1.4177181167886226j, abs=1e-9)
    assert locus[2, 0].real > 0


def test_bad_loops_are_refused(kit):
    loop = kit.three_mass(0.1).full
    for change in ({"delay": -0.1}, {"delay": np.nan}, {"period": 0}, {"kept": np.array([np.nan])}):
        with pytest.raises(InputError):
            replace(loop, **change)
    for change in ({"delay": np.ones(3)}, {"plant": kit.direct(0, 1, 1, 0).plant}):
        with pytest.raises(ShapeError):
            replace(loop, **change)
    with pytest.raises(InputError, match="negative"):
        replace(loop, delay=np.array([0.1, 0.3])).at(0.1)
