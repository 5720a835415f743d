import numpy as np
import pytest
import scipy

from receptance.errors import InputError, ShapeError
from receptance.identify import welch_frf


@pytest.mark.parametrize(("window", "overlap"), [("hann", 128), ("boxcar", 0)])
def test_estimators_and_coherence_agree_with_scipy(window, overlap):
    rng = np.random.default_rng(0)
    u = rng.standard_normal(5000)
    y = scipy.signal.lfilter([1, 0.5], [1, -1.6, 0.9], u) + rng.standard_normal(5000)
    options = {"fs": 50, "window": window, "nperseg": 256, "noverlap": overlap, "detrend": False}
    hz, Guy = scipy.signal.csd(u, y, **options)
    H1, H2 = Guy / scipy.signal.welch(u, **options)[1], scipy.signal.welch(y, **options)[1] / Guy.conj()
    for name, expected in [("H1", H1), ("H2", H2), ("Hv", H1 * np.sqrt(abs(H2 / H1)))]:
        lines, H, coherence = welch_frf(u[:, None], y[:, None], 50, 256, window=window, overlap=overlap, estimator=name)
        np.testing.assert_allclose(lines, hz)
        np.testing.assert_allclose(H[:, 0, 0], expected, rtol=1e-9)
        np.testing.assert_allclose(coherence[:, 0], scipy.signal.coherence(u, y, **options)[1], rtol=1e-9)


def test_h1_of_correlated_inputs_agrees_with_scipy():
    rng = np.random.default_rng(1)
    u = rng.standard_normal((4000, 2)) @ [[1, 0.7], [0, 1]]
    y = scipy.signal.lfilter([1], [1, -0.8], u @ rng.standard_normal((2, 3)), axis=0) + rng.standard_normal((4000, 3))
    Gyu, Guu = (
        scipy.signal.csd(u[:, None], x[:, :, None], nperseg=128, noverlap=0, detrend=False, axis=0)[1] for x in (y, u)
    )
    np.testing.assert_allclose(welch_frf(u, y, 1, 128)[1], Gyu @ np.linalg.inv(Guu), rtol=1e-9)


@pytest.mark.parametrize("estimator", ["H1", "H2", "Hv"])
@pytest.mark.parametrize("outputs", [1, 2, 4])
def test_every_estimator_is_exact_without_noise(estimator, outputs):
    rng = np.random.default_rng(2)
    u, gain = rng.standard_normal((640, 2)), 1e-9 * rng.standard_normal((outputs, 2))
    H = welch_frf(u, u @ gain.T, 1, 64, estimator=estimator)[1]
    np.testing.assert_allclose(H, np.broadcast_to(gain, H.shape), rtol=1e-8)


def test_bad_signals_are_refused():
    u = np.ones((100, 1))
    with pytest.raises(ShapeError, match="equally long"):
        welch_frf(u, u[1:], 1, 10)
    with pytest.raises(InputError, match="do not hold"):
        welch_frf(u, u, 1, 200)
    with pytest.raises(InputError, match="unknown estimator"):
        welch_frf(u, u, 1, 10, estimator="H3")
