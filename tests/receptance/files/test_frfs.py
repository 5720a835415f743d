import contextlib
import csv

import numpy as np
import pytest
import pyuff
import scipy
from hypothesis import assume, given
from hypothesis import strategies as st

from receptance.errors import InputError
from receptance.files import read_frf, write_frf
from receptance.frf import FRF

F = np.arange(1, 41) * 0.5
S = 2j * np.pi * F
H = 1 / (2 * S**2 + 3 * S + 4000)
G = 9.80665


def function(data, kind=4, output=(1, 3), reference=(9, 3), code=8, units=("NONE", "NONE"), binary="", step=0.5):
    """A dataset 58 in single precision, written from the specification, with a padded last line."""
    values = np.column_stack([data.real, data.imag]).ravel() if np.iscomplexobj(data) else data
    lines = ["    -1", f"    58b{1 + (binary == '>'):6}{2:6}{11:12}{4 * len(values):12}" if binary else "    58"]
    lines += ["NONE"] * 5
    lines.append(f"{kind:5}{0:10}{0:5}{0:10}" + "".join(f" {'NONE':10}{n:10}{d:4}" for n, d in (output, reference)))
    lines.append(f"{5 if np.iscomplexobj(data) else 2:10}{len(data):10}{1:10}{step:13.5E}{step:13.5E}{0:13.5E}")
    for number, unit in ((18, "Hz"), (code, units[0]), (13, units[1]), (0, "NONE")):
        lines.append(f"{number:10}{0:5}{0:5}{0:5} {'NONE':20} {unit:20}")
    head = "\r\n".join([*lines, ""]).encode("cp1252")
    if binary:
        return head + values.astype(f"{binary}f4").tobytes() + b"\r\n    -1\r\n"
    rows = np.pad(values, (0, -len(values) % 6)).reshape(-1, 6)
    return head + "".join("".join(f"{x:13.5E}" for x in row) + "\r\n" for row in rows).encode() + b"    -1\r\n"


def system(length, force):
    factors = "".join(f"{x:25.17E}" for x in (length, force, 1)).replace("E", "D")
    return f"    -1\n   164\n{9:10}{'USER':20}{2:10}\n{factors}\n{0:25.17E}\n    -1\n".encode()


def table(header, *columns, delimiter=","):
    rows = zip(*(np.asarray(column).tolist() for column in columns), strict=True)
    return header + "\n" + "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def assert_is_oscillator(frf, rtol=1e-5):
    np.testing.assert_allclose(frf.frequency_hz, F)
    np.testing.assert_allclose(frf.H[:, 0, 0], H, rtol=rtol)


@pytest.mark.parametrize(
    ("name", "shape", "quantity", "frequency_hz", "value"),
    [
        ("ladisk_beam_3frf.uff", (1000, 1, 3), "acceleration", 100, 0.224994 - 0.0176778j),
        ("dataset58_FRF.unv", (1599, 1, 1), "velocity", 50, 0.619649 + 0.279415j),
        ("dataset58_case3_ascii.unv", (800, 1, 1), "acceleration", 25, 5.86655e-06 + 8.04793e-07j),
        ("dataset58_case3_binary.unv", (800, 1, 1), "acceleration", 25, 5.86655e-06 + 8.04793e-07j),
    ],
)
def test_public_uff(shared_data, name, shape, quantity, frequency_hz, value):
    frf = read_frf(shared_data / "frf" / name)
    assert (frf.H.shape, frf.quantity, frf.frequency_hz[99]) == (shape, quantity, frequency_hz)
    order = 1 + (quantity == "acceleration")
    assert frf.H[99, 0, 0] * (2j * np.pi * frequency_hz) ** order == pytest.approx(value, rel=1e-5)


def test_public_traps(shared_data, save):
    folder = shared_data / "frf"
    both = b"\n".join((folder / f"dataset58_{name}.unv").read_bytes() for name in ("FRF", "coh"))
    frf = read_frf(save(both))
    assert frf.coherence[99, 0] == pytest.approx(0.999678)
    assert "contradicts itself" in frf.notes[0]
    with pytest.raises(InputError, match=r"no FRF .* time response"):
        read_frf(folder / "not_frf_time_58b.uff")
    frf = read_frf(folder / "vtb_case1.mat")
    assert frf.frequency_hz[np.abs(frf.H).argmax()] == 212.1875
    assert frf.coherence.shape == (1601, 1)
    assert any("--quantity" in note for note in frf.notes)


@pytest.mark.parametrize(
    "content",
    [
        function(H),
        function(H, binary="<"),
        function(H, binary=">"),
        function(H * S, code=11),
        function(-H, output=(1, -3)),
        function(H, output=(1, -3), reference=(9, -1)),
        function(H * S**2 / G * 4.4482216, code=12, units=("g", "lbf")),
        function(H * S**2 * 1e3, code=0, units=("(mm/s²)/N", "NONE")),
        system(39.37007874, 0.22480894) + function(H * 39.37007874 / 0.22480894),
        system(1e3, 1) + function(H / 1e3, output=(1, 5), reference=(9, 5)),
        system(1e3, 1e3) + function(H * S**2 / G / 1e3, code=12, units=("g", "NONE")),
        function(H).decode().encode("utf-16"),
        b"\xef\xbb\xbf" + function(H).replace(b"E-", b"D-").replace(b"\r\n", b"\r"),
        function(H.real, kind=1) + b"    -1\n  9999\nother\n    -1\n" + function(H),
    ],
    ids=lambda _: "",
)
def test_uff_conventions(save, content):
    assert_is_oscillator(read_frf(save(content)))


def test_uff_functions_are_assembled_by_their_dofs(save):
    pairs = [(2, 7), (1, 8), (1, 7), (2, 8), (3, 7)]
    content = b"".join(function(H * o * i, output=(o, 3), reference=(i, 1)) for o, i in pairs)
    content += b"".join(function(F * 0 + o / i, 6, (o, 3), (i, 1)) for o, i in pairs)
    frf = read_frf(save(content))
    assert (frf.outputs, frf.inputs) == (("2Z", "1Z"), ("7X", "8X"))
    np.testing.assert_allclose(frf.H, H[:, None, None] * np.outer([2, 1], [7, 8]), rtol=1e-5)
    np.testing.assert_allclose(frf.coherence[0], [2 / 8, 1 / 8])
    assert any("Left out: 3Z/7X" in note for note in frf.notes)


def test_quantity_overrides_the_file(save):
    frf = read_frf(save(function(H * S**2)), quantity="acceleration")
    assert_is_oscillator(frf)
    assert frf.quantity == "acceleration"
    assert "although its data type 8 says receptance" in frf.notes[0]


@pytest.mark.parametrize("binary", ["", "<"])
def test_damaged_uff(save, binary):
    first = function(H[:7], binary=binary)
    data, rng = first + function(H[:7], output=(2, 3), binary=binary), np.random.default_rng(0)
    for cut in rng.integers(len(first) + 8, len(data) - 3, 30):
        with pytest.raises(InputError, match="dataset 2"):
            read_frf(save(data[:cut]))
    for _ in range(40):
        damaged = bytearray(data)
        damaged[rng.integers(len(data))] = rng.integers(256)
        with contextlib.suppress(InputError):
            assert np.isfinite(read_frf(save(bytes(damaged))).H).all()


PHASE, A = np.angle(H), H * S**2


@pytest.mark.parametrize(
    "text",
    [
        table("", F, H.real, H.imag),
        table("", F[::-1], H.real[::-1], H.imag[::-1], 0 * F + 0.9, delimiter=" "),
        table("Frequenz [Hz];Realteil;Imaginärteil", F, H.real, H.imag, delimiter=";").replace(".", ","),
        table("Im(H),Re(H),freq", H.imag, H.real, F),
        table("f,Him,Hre", F, H.imag, H.real),
        table("f,Amplitude Real,Amplitude Imag", F, H.real, H.imag),
        table("f,H", F, H),
        table("f,H", F, [f"{h.real} {'+-'[h.imag < 0]} {abs(h.imag)}i" for h in H.tolist()]),
        table("", F, [f"{h.real} - {-h.imag}i" for h in H.tolist()], delimiter=" "),
        table("omega,re,im", S.imag, H.real, H.imag),
        table("Frequency,Real,Imag\nrad/s,mm/N,mm/N", S.imag, 1e3 * H.real, 1e3 * H.imag),
        table("# frequencies in rad/s", S.imag, H.real, H.imag),
        table("f_kHz,H_real,H_imag", F / 1e3, H.real, H.imag),
        table(",freq_hz,omega,re,im", range(40), F, S.imag, H.real, H.imag),
        table("Freq (Hz)  Mag (dB)  Phase (deg)", F, 20 * np.log10(abs(H)), np.degrees(PHASE), delimiter=" "),
        table("f,|H|,angle [rad]", F, abs(H), PHASE),
        table("f,amplitude,phase", F, abs(H), np.degrees(PHASE)),
        table("f,Real [g/N],Imag [g/N]\n0,nan,nan", F, A.real / G, A.imag / G),
        table("Accelerance of beam 2\nSample rate,100\n\nf,re,im\n0,0,0", F, A.real, A.imag),
    ],
    ids=lambda text: text[:24],
)
def test_columns(save, text):
    assert_is_oscillator(read_frf(save(text)), 1e-9)


def test_several_pairs(save):
    frf = read_frf(save(table("f,re1,re2,im1,im2", F, H.real, 2 * H.real, H.imag, 2 * H.imag)))
    np.testing.assert_allclose(frf.H[:, :, 0], np.outer(H, [1, 2]))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (table("", F, abs(H), PHASE), "look like magnitude and phase"),
        (table("", F, 20 * np.log10(abs(H)), np.degrees(PHASE)), "look like magnitude and phase"),
        (table("Magnitude and phase of the beam", F, H.real, H.imag), "not column by column"),
        (table("f,magnitude", F, abs(H)), "pairs"),
        (table("", F, abs(H)), "pairs"),
        (table("f,mag,phase", F, abs(H), PHASE / 4), "degrees or radians"),
        (table("f,mag,phase (rad)", F, -abs(H), PHASE), "decibels"),
        (table("f,mag (dB re 1e-6),phase (rad)", F, abs(H), PHASE), "reference"),
        (table("time,force,acc", F, F, F), "time record"),
        (table("f,re (N/m),im (N/m)", F, H.real, H.imag), "force per motion"),
        (table("f,stiffness re,stiffness im", F, H.real, H.imag), "force per motion"),
        (table("f,re,im\n3,1,1", F, H.real, H.imag), "must rise"),
        (table("f,re,im\n0.1,1,nan", F, H.real, H.imag), "line 2, column 3"),
        (function(abs(H)), "no phase"),
        (function(H, code=9), "forces"),
        (function(H) + function(H, step=0.25), "different frequency lines"),
        (function(H).replace(b"        40", b"        50"), "declares 50 points"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_refusals(save, content, cause):
    with pytest.raises(InputError, match=cause):
        read_frf(save(content))


@pytest.mark.parametrize(
    ("arrays", "variable", "shape"),
    [
        ({"f": F, "H": H, "fs": 100}, None, (1, 1)),
        ({"w": S.imag, "accelerance": A}, None, (1, 1)),
        ({"sys": {"Frequency": F, "ResponseData": np.ones((2, 3, 1)) * H}}, None, (2, 3)),
        ({"freq": F, "omega": S.imag, "Hf_chan_2": H, "Hf_chan_3": H, "Hf_Cross_Spec_chan_2": A}, None, (2, 1)),
        ({"f": F, "H1": H, "H2": A}, "H1", (1, 1)),
        ({"a": {"f": 2 * F, "H": A}, "b": {"f": F, "H": H}}, "b", (1, 1)),
        ({"a": {"f": 2 * F, "H": A}, "b": {"f": F, "H": H}}, "b.H", (1, 1)),
        ({"f": F, "H_re": H.real, "H_im": H.imag}, None, (1, 1)),
        ({"f": F, "mag": abs(H), "phase_rad": PHASE}, None, (1, 1)),
        ({"data": np.c_[F, H.real, H.imag]}, None, (1, 1)),
        ({"data": np.c_[F, H, H]}, None, (2, 1)),
    ],
)
def test_matlab_layouts(save, arrays, variable, shape):
    scipy.io.savemat(path := save(suffix=".mat"), arrays)
    frf = read_frf(path, variable=variable)
    assert_is_oscillator(frf)
    assert frf.H.shape[1:] == shape


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"f": F, "H1": H, "H2": A}, "several complex arrays: H1, H2"),
        ({"x": F, "H": H}, "no vector of frequencies"),
        ({"f": F, "mag": abs(H)}, "no complex response"),
        ({"f": F[1:], "H": H}, "does not fit"),
    ],
)
def test_matlab_refusals(save, arrays, cause):
    scipy.io.savemat(path := save(suffix=".mat"), arrays)
    with pytest.raises(InputError, match=cause):
        read_frf(path)


NAMES = st.lists(
    st.sampled_from(["=1+1", "a,=cmd", '";@x', "101Z", "DOF 3", "phase (rad/s)", "x\n    -1", " 1,05"])
    | st.text(max_size=5),
    min_size=1,
    max_size=3,
    unique=True,
)


@given(st.integers(0, 999), NAMES, NAMES, st.sampled_from([".csv", ".uff"]), st.booleans())
def test_export_round_trip(save, seed, outputs, inputs, suffix, extras):
    assume(all(outputs) or not extras or suffix == ".csv")  # in UFF a coherence is matched to its output by name
    rng, shape = np.random.default_rng(seed), (7, len(outputs), len(inputs))
    f = np.arange(7) / 3 if seed % 2 else np.cumsum(1 + rng.random(7))
    values = (rng.normal(size=shape) + 1j * rng.normal(size=shape)) * 1e-6
    variance, coherence = (rng.random(shape) * 1e-15, rng.random(shape[:2])) if extras else (None, None)
    frf = FRF(f, values, variance, coherence, tuple(outputs), tuple(inputs), "acceleration")
    write_frf(path := save(suffix=suffix), frf)
    back = read_frf(path)
    assert (back.outputs, back.inputs, back.quantity, back.notes) == (frf.outputs, frf.inputs, frf.quantity, ())
    np.testing.assert_allclose(back.frequency_hz, f, rtol=1e-14 if seed % 2 or suffix == ".csv" else 5e-6)
    for name in ("H", "variance", "coherence") if extras else ("H",):
        np.testing.assert_allclose(getattr(back, name), getattr(frf, name), rtol=1e-11)
    if suffix == ".csv":
        for delimiter in ",;\t":
            cells = [cell for row in csv.reader(path.read_text().splitlines(), delimiter=delimiter) for cell in row]
            assert not any(cell.lstrip().startswith(("=", "+", "@")) for cell in cells)


def test_exported_uff_reads_in_pyuff(save):
    write_frf(path := save(suffix=".UFF"), FRF(F, np.c_[H, 2 * H][:, :, None], outputs=("5Z", "6RX"), inputs=("7X",)))
    sets = pyuff.UFF(str(path)).read_sets()
    keys = ("func_type", "rsp_node", "rsp_dir", "ref_node", "ordinate_spec_data_type")
    assert [[s[key] for key in keys] for s in sets] == [[4, 5, 3, 7, 8], [4, 6, 4, 7, 8]]
    np.testing.assert_allclose(sets[1]["data"], 2 * H, rtol=1e-11)
    np.testing.assert_allclose(sets[1]["x"], F)


@pytest.mark.parametrize(("name", "cause"), [("a.txt", "must end in"), ("none/a.uff", "cannot be written")])
def test_export_refusals(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        write_frf(tmp_path / name, FRF(F, H[:, None, None]))
