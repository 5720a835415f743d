import contextlib

import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st

from receptance.errors import InputError
from receptance.files import read_signal

G = 9.80665
HEADERS = ["NPTS= {:6}, DT=   .0200 SEC,", "{}    0.0200    NPTS, DT", "NPTS={}, dt= 2.0E-02"]


def peer(values, header=HEADERS[0], kind="ACCELERATION TIME SERIES IN UNITS OF G", width=15):
    fields = [f"{x:{width}.7E}" for x in values]
    body = "".join("".join(fields[k : k + 5]) + "\n" for k in range(0, len(fields), 5))
    title = "PEER NGA STRONG MOTION DATABASE RECORD\nSomewhere, 090 (CUE)"
    return f"{title}\n{kind}\n{header.format(len(values))}\n{body}"


@pytest.mark.parametrize(
    ("name", "count", "period", "peak", "index"),
    [
        ("RSN6_IMPVALL.I_I-ELC180.AT2", 5372, 0.01, -0.2807955, 218),
        ("NIS090.AT2", 4096, 0.01, -0.502749, 709),
        ("elcentro_chopra.csv", 1560, 0.02, -0.31882, 102),
    ],
)
def test_public_records(shared_data, name, count, period, peak, index):
    signal = read_signal(shared_data / "ground_motion" / name)
    np.testing.assert_allclose(signal.times, period * np.arange(count))
    assert np.abs(signal.values).argmax() == index
    assert signal.values[index] == pytest.approx(peak * G)


@given(st.integers(0, 999), st.integers(2, 40), st.sampled_from(HEADERS), st.sampled_from([14, 15]), st.floats(0, 1))
def test_peer_round_trip_and_truncation(save, seed, count, header, width, share):
    values = np.random.default_rng(seed).normal(size=count)
    text = peer(values, header, width=width)
    signal = read_signal(save(text), units="g", period=0.02)
    np.testing.assert_allclose(signal.values, values * G, rtol=1e-7)
    np.testing.assert_allclose(signal.times, 0.02 * np.arange(count))
    for cut in (int(share * len(text)), len(text) - 1 - seed % 12) if count > 4 else ():
        with contextlib.suppress(InputError):
            assert np.array_equal(read_signal(save(text[:cut])).values, signal.values)


ROWS, ALONE = "0,1\n0.5,-2\n1,3\n", "1\n-2\n3\n"


@pytest.mark.parametrize(
    ("text", "options", "scale"),
    [
        ("time,acc (g)\n" + ROWS, {}, G),
        ("time_s,acc_g\n" + ROWS, {}, G),
        ("t,accel_m_s2\n" + ROWS, {}, 1),
        ("Time,Acceleration\ns,cm/sec^2\n" + ROWS, {}, 0.01),
        ("Station 9, depth (m)\nUnits: gal\ntime,acc\n" + ROWS, {}, 0.01),
        ("Time (s)  Acc (mg)\n" + ROWS.replace(",", "  "), {}, G / 1000),
        ("# time [s], ground acceleration [ft/s2]\n" + ROWS.replace(",", " "), {}, 0.3048),
        ("Zeit [ms];Beschleunigung [m/s²]\n0;1,0\n500;-2,0\n1000;3,0\n", {}, 1),
        ("Time,Acc\nms,g\n0,1\n500,-2\n1000,3\n", {}, G),
        ("acc [g],time [s]\n1,0\n-2,0.5\n3,1\n", {}, G),
        (",time,acc (g)\n0,0,1\n1,0.5,-2\n2,1,3\n", {}, G),
        ("t,v (m/s),a (m/s2)\n0,9,1\n0.5,9,-2\n1,9,3\n", {}, 1),
        ("t,NS (g),EW (g)\n0,9,1\n0.5,9,-2\n1,9,3\n", {"column": "ew"}, G),
        ("0,9,1\n0.5,9,-2\n1,9,3\n", {"column": 3, "units": "in/s2"}, 0.0254),
        (ROWS, {"units": "m/s²", "period": 0.5}, 1),
        (ALONE, {"units": "G", "period": 0.5}, G),
        ("1,1\n2,-2\n3,3\n", {"units": "g", "period": 0.5}, G),
        ("dt = 0.5\nacceleration in g\n" + ALONE, {}, G),
        ("NPTS=3, DT=0.5\ntime,acc (g)\n" + ROWS, {}, G),
        (peer([1, -2, 3], "NPTS={}, DT=.5", "ACCELERATION TIME HISTORY IN UNITS OF G. FILTER: HP=0.1 Hz"), {}, G),
    ],
)
def test_columns(save, text, options, scale):
    signal = read_signal(save(text.encode("cp1252")), **options)
    np.testing.assert_allclose(signal.times, [0, 0.5, 1])
    np.testing.assert_allclose(signal.values, np.array([1, -2, 3]) * scale)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (ROWS, {}, "Give `units`"),
        ("PGA = 0.3 g\ntime,acc\n" + ROWS, {}, "Give `units`"),
        ("time,a_g\n" + ROWS, {}, "Give `units`"),
        ("time,acc (0.001 g)\n" + ROWS, {}, "Give `units`"),
        ("time,acc (g/10)\n" + ROWS, {}, "Give `units`"),
        ("time,acc x 1000 (g)\n" + ROWS, {}, "Give `units`"),
        ("time,acc (g)\n" + ROWS, {"units": "m/s2"}, "in g, but `units` is 'm/s2'"),
        (ROWS, {"units": "m/s"}, "`units` must be an acceleration"),
        ("time,velocity\n" + ROWS, {"units": "g"}, "holds a velocity"),
        ("time,load (kN)\n" + ROWS, {"units": "g"}, "a force"),
        ("Period (s),Sa (g)\n" + ROWS, {}, "a spectrum"),
        (ALONE, {"units": "g"}, "Give `period`"),
        ("1,1\n2,-2\n3,3\n", {"units": "g"}, "Give `period`"),
        (ALONE, {"units": "g", "period": 0}, "`period` must be"),
        (ROWS, {"units": "g", "period": 0.1}, "0.5 s apart, but `period`"),
        ("t,a\n0,1\n1,2\n1,3\n", {"units": "g"}, "line 4: the time"),
        ("t,NS,EW\n0,9,1\n0.5,9,-2\n", {"units": "g"}, r"`column` to one of 2 \(NS\), 3 \(EW\)"),
        (ROWS, {"units": "g", "column": 1}, "holds the times"),
        (ROWS, {"units": "g", "column": 3}, "not one of its columns"),
        ("acc (g)\nabout 0.5\n" + ALONE, {"period": 1}, "line 2"),
        ('acc (g)\n1\n""\n3\n', {"period": 1}, "line 3"),
        ("acc (g)\n#N/A\n" + ALONE, {"period": 1}, "line 2"),
        (peer([1, 2, 3], kind="VELOCITY TIME SERIES IN UNITS OF CM/S"), {}, "holds a velocity"),
        (peer([1, 2, 3], kind="DISPLACEMENT TIME SERIES IN UNITS OF CM"), {"units": "g"}, "holds a displacement"),
        (peer([1, 2, 3]), {"period": 0.01}, "period 0.02 s, but `period`"),
        (peer([1, 2, 3], "NPTS=4, DT=.02"), {}, "truncated"),
        (peer([1, 2, 3], "NPTS=2, DT=.02"), {}, "correct NPTS"),
        (peer([1, np.nan, 3]), {}, "not a finite number"),
    ],
)
def test_refusals(save, text, options, cause):
    with pytest.raises(InputError, match=cause):
        read_signal(save(text), **options)


@pytest.mark.parametrize("arrays", [{"t": [0, 0.5, 1], "acc": [1, -2, 3]}, {"e": [[0, 0.5, 1], [1, -2, 3]]}])
def test_stored_arrays(save, arrays):
    scipy.io.savemat(path := save(suffix=".mat"), arrays)
    signal = read_signal(path, units="m/s2")
    assert (signal.times.tolist(), signal.values.tolist()) == ([0, 0.5, 1], [1, -2, 3])
