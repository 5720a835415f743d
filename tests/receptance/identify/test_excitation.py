import numpy as np
import pytest

from receptance.errors import InputError
from receptance.identify import plan_test


@pytest.mark.parametrize("excitation", ["multisine", "burst_random", "chirp", "stepped_sine", "impact"])
@pytest.mark.parametrize("inputs", [1, 3])
def test_default_plans_peak_at_the_level_and_tell_the_inputs_apart(excitation, inputs):
    plan = plan_test(excitation, (0.1, 12), 500, inputs, level=7.0, seed=3)
    assert plan.signal.shape[1] == inputs
    assert len(plan.signal) < 400_000
    assert abs(plan.signal).max() == pytest.approx(7)
    assert plan.frequency_hz[[0, -1]] == pytest.approx([0.1, 12], abs=0.03)
    assert np.median(np.linalg.cond(plan.spectra(plan.signal))) < 4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"excitation": "sine"}, "unknown excitation"),
        ({"band_hz": (1, 300)}, "Nyquist"),
        ({"band_hz": (5, 1)}, "low < high"),
        ({"level": 0}, "level must be positive"),
        ({"averages": 1}, "at least 2"),
        ({"record_seconds": 0.5}, "only 6 lines"),
        ({"window": "kaiser"}, "unknown window"),
        ({"excitation": "impact", "window": "hann"}, "erase the impact"),
    ],
)
def test_bad_plans_name_the_cause(change, message):
    good = {"excitation": "multisine", "band_hz": (1, 12), "sample_rate": 500, "inputs": 2, "level": 1}
    with pytest.raises(InputError, match=message):
        plan_test(**good | change)
