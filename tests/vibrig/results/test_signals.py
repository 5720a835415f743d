"""Sliced reading against the same sums on whole arrays."""

from itertools import groupby
from unittest import mock

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from vibrig.results import signals

small_slices = mock.patch.object(signals, "SLICE_VALUES", 7)


@given(st.integers(1, 3000), st.integers(0, 99), st.floats(0, 0.9))
def test_thinning_keeps_both_extremes_among_gaps(length, seed, skipped):
    rng, start = np.random.default_rng(seed), int(skipped * length)
    signal = np.where(rng.random(length) < 0.3, np.nan, rng.normal(size=length))
    signal[-1] = 0.1
    with small_slices:
        rows, values = signals.envelope(signal, points=40, start=start)
    assert len(rows) <= 40
    assert rows.min() >= start
    np.testing.assert_array_equal(values, signal[rows])
    assert (np.nanmin(values), np.nanmax(values)) == (np.nanmin(signal[start:]), np.nanmax(signal[start:]))


@given(st.lists(st.booleans(), max_size=60), st.integers(0, 20))
def test_stretches_of_misses_cross_slices(flags, most):
    runs = [list(run) for missed, run in groupby(range(len(flags)), flags.__getitem__) if missed]
    with small_slices:
        found = signals.misses(np.array(flags, "u1"), most)
    assert found == (sum(flags), [(run[0], len(run)) for run in runs[:most]])
