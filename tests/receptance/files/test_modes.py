import h5py
import numpy as np
import pytest
import pyuff
import scipy

from receptance.errors import InputError
from receptance.files.modes import NoModesError, read_modes

M = np.diag([2.0, 3, 4])
K = 1e4 * np.array([[2.0, -1, 0], [-1, 2, -1], [0, -1, 1]])
SQUARES, ALL_SHAPES = scipy.linalg.eigh(K, M)
W, PHI = np.sqrt(SQUARES[:2]), ALL_SHAPES[:, :2]
F, ZETA = W / (2 * np.pi), np.array([0.01, 0.02])
POLES = W * (-ZETA + 1j * np.sqrt(1 - ZETA**2))
MILLIMETRES = f"    -1\n   164\n{9:10}{'mm, N':20}{2:10}\n{1e3:25.17E}{1:25.17E}{1:25.17E}\n{0:25.17E}\n    -1\n"


def dataset(number, reals, shape, kind=55, analysis=2, result=8, nodes=(1, 2, 3)):
    """A mode, written from the specification. A `shape` that is a vector moves in Z."""
    values = np.outer(shape, [0, 0, 1]) if np.ndim(shape) == 1 else shape

    def record(numbers, form):
        return "".join(format(number, form) for number in numbers)

    width = values.shape[1]
    definition = record([1, analysis, 2 + (width == 6), result, 5 if np.iscomplexobj(values) else 2, width], "10")
    if kind == 55:
        lines = [*["NONE"] * 5, definition, record([2, len(reals), 1, number], "10"), record(reals, "13.5E")]
    else:
        first, second = ([0, reals[0], 0, *reals[1:]], [0] * 6) if analysis == 2 else ([0] * 6, reals)
        lines = [f"{number:10}", "name", f"{1:10}", *["NONE"] * 5, definition]
        lines += [record([0, 0, 1, 0, 0, number, 0, 0], "10"), record([0, 0], "10")]
        lines += [record(first, "13.5E"), record(second, "13.5E")]
    for node, row in zip(nodes, values, strict=False):
        row = np.column_stack([row.real, row.imag]).ravel() if np.iscomplexobj(row) else row
        lines += [f"{node:10}", *(record(row[k : k + 6], "13.5E") for k in range(0, len(row), 6))]
    return "\n".join(["    -1", f"{kind:6}", *lines, "    -1\n"])


def normal(k, mass=1.0, **options):
    return dataset(k + 1, [F[k], mass, ZETA[k], 0], PHI[:, k] * np.sqrt(mass or 1), **options)


def complex_mode(k, factor=2 - 3j, conjugate=False, kind=55, a=None, shape=None, unit=1):
    a = 2j * POLES[k].imag * factor**2 if a is None else a
    numbers, shape = np.array([POLES[k] / unit, a, -POLES[k] * a]), factor * PHI[:, k] if shape is None else shape
    numbers, shape = (numbers.conj(), shape.conj()) if conjugate else (numbers, shape)
    return dataset(k + 1, numbers.view(float), shape, kind, analysis=3)


def assert_is_chain(modes, damping=ZETA):
    np.testing.assert_allclose(modes.frequency_hz, F, rtol=1e-5)
    np.testing.assert_allclose(modes.shapes * np.sign(modes.shapes[0] * PHI[0]), PHI, rtol=1e-4)
    assert modes.damping_ratio is None if damping is None else np.allclose(modes.damping_ratio, damping, rtol=1e-4)


@pytest.fixture
def mat(save):
    def mat(arrays):
        scipy.io.savemat(path := save(suffix=".mat"), arrays)
        return path

    return mat


@pytest.mark.parametrize("kind", [55, 2414])
def test_uff_modes_are_sorted_and_scaled_and_other_data_skipped(save, kind):
    others = normal(0, kind=kind, result=2) + normal(0, kind=kind, analysis=5)
    modes = read_modes(save(normal(1, 7.0, kind=kind) + others + normal(0, 0.3, kind=kind)))
    assert_is_chain(modes)
    assert (modes.labels, modes.in_si) == (("1Z", "2Z", "3Z"), False)
    assert "mass-normalised" not in " ".join(modes.notes)


def test_pyuff_writes_what_is_read(save):
    common = {"type": 55, "model_type": 1, "analysis_type": 2, "data_ch": 2, "spec_data_type": 8, "load_case": 1}
    common |= {"node_nums": np.arange(1, 4), "r1": np.zeros(3), "r2": np.zeros(3)}
    sets = [common | {"mode_n": k + 1, "freq": F[k], "r3": PHI[:, k]} for k in (0, 1)]
    pyuff.UFF(str(path := save(suffix=".uff"))).write_sets(sets, "overwrite")
    modes = read_modes(path)
    assert_is_chain(modes, None)
    assert "taken as mass-normalised" in " ".join(modes.notes)


@pytest.mark.parametrize("kind", [55, 2414])
@pytest.mark.parametrize("halves", [[False], [True], [False, True]])
def test_complex_modes_are_scaled_by_modal_a(save, kind, halves):
    text = "".join(complex_mode(k, conjugate=half, kind=kind) for k in (0, 1) for half in halves)
    assert_is_chain(read_modes(save(text)))


def test_stated_units_scale_translations_and_rotations(save):
    # 4 t on a spring, with a lever of 500 mm
    modes = read_modes(save(MILLIMETRES + dataset(1, [5, 4, 0, 0.04], np.array([[0, 0, 1, 0, 1 / 500, 0]]))))
    assert (modes.labels, modes.in_si, modes.damping_ratio) == (("1Z", "1RY"), True, [0.02])
    np.testing.assert_allclose(modes.shapes[:, 0], np.array([1, 2]) / np.sqrt(4000))


def test_nodes_are_matched_by_number_and_rigid_modes_kept(save):
    rigid = dataset(2, [-1e-4, 1, 0, 0], np.array([3.0, 2, 1]), nodes=(3, 2, 1))
    modes = read_modes(save((normal(0) + rigid).replace("\n", "\r\n").encode("utf-16")))
    assert modes.frequency_hz[0] == 0
    assert modes.shapes[:, 0].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (normal(0) + normal(1, nodes=(1, 2)), "dataset 2 lacks node 3"),
        (normal(0, nodes=(1, 2, 2)), "node 2 twice"),
        (normal(0) + normal(0, kind=2414), "mode 1 is in dataset 1, dataset 2"),
        (normal(0) + dataset(2, [F[0], 1, 0, 0], PHI[:, 0]), "Hz twice"),
        (normal(0)[:-30], "truncated"),
        (normal(0).replace("2\n  0.00000E+00", "2\n"), "3 numbers after each node"),
        (normal(0, result=12), "accelerations"),
        (dataset(1, [5, 1, 2, 0], PHI[:, 0]), "percent"),
        (dataset(1, [5, -1, 0, 0], PHI[:, 0]), "negative modal mass"),
        (dataset(1, [-5, 1, 0, 0], PHI[:, 0]), "below zero"),
        (complex_mode(0, a=0), "without an eigenvalue or a modal A"),
        (complex_mode(0, 1 + 0j, a=1), "no real, positive modal mass"),
        (complex_mode(0, shape=np.array([1, 1j, 1])), "do not move in phase"),
        (complex_mode(0, unit=2 * np.pi), "rad/s"),
    ],
    ids=lambda value: value if len(value) < 50 else "",
)
def test_uff_refusals(save, text, cause):
    with pytest.raises(InputError, match=cause) as error:
        read_modes(save(text))
    assert error.type is not NoModesError


@pytest.mark.parametrize(
    ("arrays", "variable"),
    [
        ({"freq": F, "Phi": PHI, "zeta": ZETA, "F": np.ones(3), "modes": 2}, None),
        ({"wn": W[::-1], "modes": PHI.T[::-1], "damping_percent": 100 * ZETA[::-1]}, None),
        ({"eigenvalues": np.diag(W**2), "shapes": 3 * PHI, "modal_mass": 9, "xi": ZETA}, None),
        ({"a": {"f": F, "omega": W, "phi": PHI, "zeta": ZETA, "M": M}, "b": {"phi": PHI}}, "a"),
        ({"fn": F, "V": scipy.sparse.csc_array(PHI), "damping_ratio": ZETA}, "V"),
        ({"fn": F, "psi": 1j * PHI, "zeta": ZETA, "modal_a": -2j * POLES.imag}, None),
        ({"fn": F, "Phi": PHI, "zeta": ZETA, "freq": np.arange(9), "H": np.ones(9) * 1j}, "Phi"),
    ],
)
def test_named_arrays(mat, arrays, variable):
    assert_is_chain(read_modes(mat(arrays), variable))


def test_square_shapes_are_columns_and_an_imaginary_frequency_is_rigid(mat):
    modes = read_modes(mat({"w": [1e-5j, 10, 20], "Phi": ALL_SHAPES}))
    assert modes.frequency_hz[0] == 0
    assert np.array_equal(modes.shapes, ALL_SHAPES)


def test_shapes_of_unit_size_are_doubted(mat):
    assert "may not be mass-normalised" in read_modes(mat({"f": F, "Phi": PHI / abs(PHI).max(axis=0)})).notes[-1]


@pytest.mark.parametrize("form", ["characters", "cell", "npz", "hdf5", "v7.3"])
def test_labels(save, mat, form):
    labels, arrays = ["7z", "101Z-", "101RY"], {"f": F, "Phi": PHI * [[1], [-1], [1]]}
    if form in ("characters", "cell"):
        path = mat(arrays | {"dofs": np.array(labels, object if form == "cell" else str)})
    elif form == "npz":
        np.savez(path := save(suffix=".npz"), **arrays, labels=labels)
    else:
        with h5py.File(path := save(), "w") as file:
            file.update(arrays)
            if form == "v7.3":
                texts = {f"#refs#/{text}": np.array([list(map(ord, text))], "u2").T for text in labels}
                file.update(texts)
                file["labels"] = np.array([[file[name].ref for name in texts]], h5py.ref_dtype)
                file["labels"].attrs["MATLAB_class"] = np.bytes_("cell")
            else:
                file["labels"] = labels
    modes = read_modes(path)
    assert_is_chain(modes, None)
    assert modes.labels == ("7Z", "101Z", "101RY")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"zeta": [0.5, 0.8]}, "looks like percent"),
        ({"zeta": [0.01] * 3}, "one for each of 2 modes"),
        ({"zeta": 0.01, "xi": 0.02}, "Keep only one"),
        ({"f": np.arange(5)}, "does not fit"),
        ({"f": []}, "no frequencies"),
        ({"f": POLES}, "is complex"),
        ({"omega": F}, "different frequencies"),
        ({"shapes": PHI}, "several arrays of shapes"),
        ({"Phi": PHI * np.nan}, "not finite"),
        ({"Phi": PHI * 1j}, "no modal A"),
        ({"M": 2 * M}, "not mass-normalised"),
        ({"labels": ["1X", "2X"]}, "2 labels"),
        ({"labels": ["1X", "2X", "1X"]}, "the label 1X"),
    ],
)
def test_array_refusals(mat, change, cause):
    with pytest.raises(InputError, match=cause) as error:
        read_modes(mat({"f": F, "Phi": PHI} | change))
    assert error.type is not NoModesError


@pytest.mark.parametrize(
    ("arrays", "variable"),
    [
        ({"freq": F, "H": POLES}, None),
        ({"freq": F, "H": POLES, "Phi": PHI}, None),
        ({"freq": F, "G": POLES}, "G"),
        ({"freq": F, "mag": W, "phi": ZETA}, None),
        ({"freq": F, "mag": W, "phi": ZETA}, "mag"),
        ({"freq": F, "mag": W, "phi": ZETA}, "phi"),
        ({"table": np.ones((9, 3))}, "table"),
    ],
)
def test_frfs_are_no_modes(mat, arrays, variable):
    with pytest.raises(NoModesError):
        read_modes(mat(arrays), variable)


@pytest.mark.parametrize("text", ["1,2,3\n2,3,4\n", normal(0, analysis=1)], ids=["table", "static"])
def test_other_text_is_no_modes(save, text):
    with pytest.raises(NoModesError):
        read_modes(save(text))


def test_public_frfs_are_no_modes(shared_data):
    for path in (shared_data / "frf").iterdir():
        with pytest.raises(NoModesError):
            read_modes(path)
