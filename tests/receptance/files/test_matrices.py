"""Each matrix format, written by another library or from its specification."""

import contextlib
import io
import struct

import h5py
import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st

from receptance.errors import InputError
from receptance.files import read_labelled, read_matrix

csc = scipy.sparse.csc_array


def written(write, *args, **options):
    file = io.BytesIO()
    write(file, *args, **options)
    return file.getvalue()


def hdf5(fill, matlab=False):
    file = io.BytesIO()
    with h5py.File(file, "w", userblock_size=512 * matlab) as root:
        fill(root)
    return b"MATLAB 7.3 MAT-file" + file.getvalue()[19:] if matlab else file.getvalue()


def v73_sparse(root, A):
    group, A = root.create_group("model/K"), csc(A)
    group.attrs["MATLAB_sparse"] = np.uint64(A.shape[0])
    group["data"], group["ir"], group["jc"] = A.data, A.indices.astype("u8"), A.indptr.astype("u8")
    root["model/name"] = np.full((4, 4), 65, "u2")
    root["model/name"].attrs["MATLAB_class"] = np.bytes_("char")


def hdf5_sparse(root, A):
    group, A = root.create_group("K"), scipy.sparse.csr_array(A)
    group.attrs.update(shape=A.shape, format="csr")
    group["data"], group["indices"], group["indptr"] = A.data, A.indices, A.indptr


def wrapped(fields, count):
    return ["".join(fields[k : k + count]) + "\n" for k in range(0, len(fields), count)]


def boeing(A, kind):
    """With touching fields, D exponents and a right-hand side."""
    A = csc(np.tril(A) if kind == "RSA" else A)
    parts = [wrapped([f"{k + 1:2}" for k in index], 40) for index in (A.indptr, A.indices)]
    parts += [wrapped([f"{x:22.15E}".replace("E", "D") for x in A.data], 3), ["1.0\n"]]
    cards = "".join(f"{count:14}" for count in [sum(map(len, parts)), *map(len, parts)])
    size = "".join(f"{count:14}" for count in [*A.shape, A.nnz, 0])
    head = f"Title\n{cards}\n{kind:14}{size}\n{'(40I2)':16}{'(40I2)':16}(1P,3D22.15)\nF{1:27}{0:14}\n"
    return (head + "".join(line for part in parts for line in part)).encode()


def dmig(A, form, style):
    def card(fields):
        if style == "free":
            lines = wrapped([f",{field}" for field in fields], 8)
            return "DMIG" + "+".join(lines)
        width, first, more = (16, "DMIG*", "*") if style == "large" else (8, "DMIG", "")
        lines = wrapped([f"{field:>{width}}" for field in fields], 64 // width)
        return f"{first:8}" + f"{more:8}".join(lines)

    text = "$ a comment\nGRID    1\n" + card(["K", 0, form, 2, 0, "", "", ""])
    for j, column in enumerate((np.triu(A) if form == 6 else A).T):
        fields = ["K", 100 + j // 6, j % 6 + 1, ""]
        for i in np.flatnonzero(column):
            short = f"{column[i]:.3E}".replace("E+0", "+").replace("E-0", "-")
            fields += [100 + i // 6, i % 6 + 1, short if style == "small" else f"{column[i]:.9E}".replace("E", "D"), ""]
        text += card(fields)
    return text.encode()


def runs(column):
    rows = np.flatnonzero(column)
    return [(int(run[0]) + 1, column[run]) for run in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)]


def op4_binary(A, layout, order="<", word=4, kind=2):
    integers = lambda *values: struct.pack(f"{order}{len(values)}{'i' if word == 4 else 'q'}", *values)  # noqa: E731
    reals = lambda values: np.asarray(values, f"{order}f{word if kind == 1 else 8}").tobytes()  # noqa: E731
    m, n = A.shape
    records = [integers(n, -m if layout == "bigmat" else m, 2, kind) + b"KAA".ljust(2 * word)]
    for j, column in enumerate(A.T, 1):
        body = reals(column) if layout == "dense" else b""
        for first, values in runs(column) if layout != "dense" else []:
            length = len(reals(values)) // word + 1
            body += integers(length, first) if layout == "bigmat" else integers(length * 65536 + first)
            body += reals(values)
        records.append(integers(j, layout == "dense", len(body) // word) + body)
    records.append(integers(n + 1, 1, 1) + reals([1.0]))
    return b"".join((size := struct.pack(f"{order}i", len(record))) + record + size for record in records)


def op4_text(A, layout):
    reals = lambda values: "".join(wrapped([f"{x:23.16E}" for x in values], 3))  # noqa: E731
    m, n = A.shape
    text = f"{n:8}{-m if layout == 'bigmat' else m:8}{2:8}{2:8}KAA     1P,3E23.16\n"
    for j, column in enumerate(A.T, 1):
        if layout == "dense":
            text += f"{j:8}{1:8}{m:8}\n" + reals(column)
            continue
        words = sum(2 * len(values) + 1 + (layout == "bigmat") for _, values in runs(column))
        text += f"{j:8}{0:8}{words:8}\n"
        for first, values in runs(column):
            length = 2 * len(values) + 1
            text += f"{length:8}{first:8}\n" if layout == "bigmat" else f"{length * 65536 + first:11}\n"
            text += reals(values)
    return (text + f"{n + 1:8}{1:8}{1:8}\n" + reals([1.0])).encode()


def octave(A):
    A = csc(A).tocoo()
    head = "# Created by Octave\n# name: n\n# type: scalar\n6\n\n\n# name: K\n# type: sparse matrix\n"
    head += f"# nnz: {A.nnz}\n# rows: {A.shape[0]}\n# columns: {A.shape[1]}\n"
    return (head + "".join(f"{i + 1} {j + 1} {x}\n" for i, j, x in zip(A.row, A.col, A.data, strict=True))).encode()


def scipy_boeing(A):
    scipy.io.hb_write(file := io.StringIO(), csc(A))
    return file.getvalue().encode()


savemat, mmwrite = scipy.io.savemat, scipy.io.mmwrite
GENERAL = {
    "mat4": lambda A: written(savemat, {"K": A}, format="4"),
    "mat4 sparse": lambda A: written(savemat, {"K": csc(A)}, format="4"),
    "mat5": lambda A: written(savemat, {"K": A}),
    "mat5 sparse": lambda A: written(savemat, {"K": csc(A)}),
    "mat7 struct": lambda A: written(savemat, {"s": {"n": 3, "name": "x", "K": csc(A)}}, do_compression=True),
    "mat5 struct": lambda A: written(savemat, {"s": {"name": "x", "inner": {"K": A}}}),
    "mat7.3": lambda A: hdf5(lambda root: root.create_dataset("K", data=A.T), matlab=True),
    "mat7.3 sparse": lambda A: hdf5(lambda root: v73_sparse(root, A), matlab=True),
    "hdf5": lambda A: hdf5(lambda root: root.create_dataset("a/K", data=A)),
    "hdf5 sparse": lambda A: hdf5(lambda root: hdf5_sparse(root, A)),
    "npy": lambda A: written(np.save, np.asfortranarray(A)),
    "npz": lambda A: written(np.savez_compressed, K=A, n=3, name="beam"),
    **{
        f"npz {layout}": lambda A, layout=layout: written(scipy.sparse.save_npz, csc(A).asformat(layout))
        for layout in ("csr", "csc", "coo", "dia", "bsr")
    },
    "market": lambda A: written(mmwrite, csc(A), precision=17),
    "market array": lambda A: written(mmwrite, A, precision=17),
    "octave": octave,
    "boeing": lambda A: boeing(A, "RUA"),
    "boeing scipy": scipy_boeing,
    "dmig square": lambda A: dmig(A, 1, "large"),
    **{f"op4 text {name}": lambda A, name=name: op4_text(A, name) for name in ("dense", "sparse", "bigmat")},
    "op4 dense": lambda A: op4_binary(A, "dense"),
    "op4 sparse": lambda A: op4_binary(A, "sparse", ">", kind=1),
    "op4 bigmat": lambda A: op4_binary(A, "bigmat", ">", 8),
}
SYMMETRIC = {
    "market symmetric": lambda A: written(mmwrite, csc(A), symmetry="symmetric", precision=17),
    "market array symmetric": lambda A: written(mmwrite, A, symmetry="symmetric", precision=17),
    "boeing symmetric": lambda A: boeing(A, "RSA"),
    **{f"dmig {style}": lambda A, style=style: dmig(A, 6, style) for style in ("small", "large", "free")},
}
FORMATS = GENERAL | SYMMETRIC


def sample(stiffness, name, seed, n):
    A = stiffness(seed, n)
    return A + 0.5 * np.triu(A, 1) if name in GENERAL else A


@given(seed=st.integers(0, 999), n=st.integers(2, 9))
def test_round_trip(save, dense, stiffness, seed, n):
    for name in list(FORMATS)[seed % 4 :: 4]:
        A = sample(stiffness, name, seed, n)
        np.testing.assert_allclose(dense(save(FORMATS[name](A))), A, rtol=1e-3 if "small" in name else 1e-7)


@pytest.mark.parametrize("name", FORMATS)
def test_a_truncated_file_is_refused_or_right(save, dense, stiffness, name):
    data = FORMATS[name](sample(stiffness, name, 1, 6))
    whole = dense(save(data))
    np.testing.assert_allclose(whole, sample(stiffness, name, 1, 6), rtol=1e-3)
    cuts = [*np.random.default_rng(0).integers(len(data) // 2, len(data), 12), *range(len(data) - 8, len(data))]
    for cut in cuts:
        with contextlib.suppress(InputError):
            part = dense(save(data[:cut]))
            if "dmig" in name and not data[:cut].rstrip(b" ").endswith(tuple(b"%d" % k for k in range(10))):
                continue  # DMIG declares no count: whole cards can go missing unnoticed
            assert np.array_equal(part, whole), data[:cut][-60:]


@pytest.mark.parametrize("name", [name for name in FORMATS if "7.3" not in name and "hdf5" not in name])
def test_a_corrupted_file_raises_only_input_error(save, stiffness, name):
    data = FORMATS[name](sample(stiffness, name, 2, 4))
    rng = np.random.default_rng(0)
    for _ in range(25):
        damaged = bytearray(data)
        damaged[rng.integers(len(data))] = rng.integers(256)
        with contextlib.suppress(InputError):
            values = read_matrix(save(bytes(damaged)))
            assert np.isfinite(values.data if scipy.sparse.issparse(values) else values).all()


@pytest.mark.parametrize("name", ["market", "boeing", "dmig large", "op4 text bigmat", "octave"])
def test_text_formats_from_windows(save, dense, stiffness, name):
    data = FORMATS[name](stiffness(3))
    assert np.array_equal(dense(save(data.decode().replace("\n", "\r\n").encode("utf-16"))), dense(save(data)))


def test_variables(save, dense):
    cells = np.array([np.eye(2), np.eye(3)], dtype=object)
    problem = {"A": csc(np.eye(2)), "Zeros": csc((2, 2))}
    workspace = {"I": np.eye(2, dtype="u1"), "Problem": problem, "c": cells, "name": "beam", "Z": [[1, 2j]]}
    path = save(written(savemat, workspace | {"T": np.ones((2, 2, 2)), "N": csc([[1, 0], [np.nan, 1]])}))
    for name in ("I", "Problem", "Problem.A", "c{1}"):
        assert np.array_equal(dense(path, name), np.eye(2))
    assert read_matrix(path, "I").dtype == float
    assert read_labelled(path, "Problem").source == f"{path}:Problem.A"
    causes = {None: "name the matrix", "K": r"no variable 'K'. It holds I \(2×2\)", "name": "text", "T": "2 × 2 × 2"}
    for name, cause in (causes | {"Z": "Z: .* row 1, column 2 .* complex", "N": "row 2, column 1 is nan"}).items():
        with pytest.raises(InputError, match=cause):
            read_matrix(path, name)


def test_vectors_and_paths(save, dense):
    assert dense(save(written(np.save, np.arange(3)))).shape == (3, 1)
    path = save(hdf5(lambda root: root.update({"a/K": np.eye(2), "a/B": np.ones((2, 3))})))
    assert dense(path, "/a/B").shape == dense(path, "a.B").shape == (2, 3)


def test_market_variants(save, dense):
    head = "%%MatrixMarket matrix coordinate real {}\n% note\n\n2 2 {}\n"
    assert np.array_equal(dense(save(head.format("skew-symmetric", 1) + "2 1 1.5D+02\n")), [[0, -150], [150, 0]])
    assert np.array_equal(dense(save(head.format("symmetric", 2) + "2 1 3\n1 2 3\n")), [[0, 3], [3, 0]])
    assert np.array_equal(dense(save(head.format("general", 2) + "2 1 3\n2 1 4\n")), [[0, 0], [7, 0]])
    assert np.array_equal(dense(save(head.format("general", 0))), np.zeros((2, 2)))


def test_rectangular_dmig_keeps_its_empty_columns(save):
    found = read_labelled(save("DMIG,P,0,9,2,0,,,3\nDMIG,P,3,0,,7,3,1.5,\n,9,,2.\n"))
    assert found.labels == ("7Z", "9")
    assert np.array_equal(found.values.toarray(), [[0, 0, 1.5], [0, 0, 2]])


MARKET = "%%MatrixMarket matrix coordinate "
HUGE_NPY = written(
    np.lib.format.write_array_header_1_0, {"descr": "<f8", "fortran_order": False, "shape": (10**6,) * 2}
)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (MARKET + "real general\n2 2 2\n1 1 1\n3 1 1\n", r"line 4: the index \(3, 1\) is out of range"),
        (MARKET + "real general\n2 2 3\n1 1 1\n2 2 1\n", "declares 3 entries, but there are 2"),
        (MARKET + "real general\n2 2 99999999999\n1 1 1\n", "limits"),
        (MARKET + "real symmetric\n2 2 2\n2 1 3\n1 2 4\n", "disagree"),
        (MARKET + "real symmetric\n2 2 2\n1 1 3\n2 2 nan\n", "line 4, column 3"),
        (MARKET + "complex general\n2 2 1\n2 1 3 4\n", "row 2, column 1 .* complex"),
        (MARKET + "pattern general\n2 2 1\n2 1\n", "pattern"),
        ("DMIG,K,0,6,4\nDMIG,K,1,1,,1,1,2.,.1\n", "complex"),
        ("DMIG,K,0,6,2\nDMIG,K,1,1,,1,7,2.\n", "line 2 .* component 7 is out of range"),
        ("DMIG,K,1,1,,1,1,2.\n", "no header"),
        (HUGE_NPY, "limits"),
        (hdf5(lambda root: root.create_dataset("K", (10**6, 10**6), "f8", chunks=(8, 8))), "limits"),
        (written(np.save, np.array([{}])), "never loaded"),
        (written(np.savez, format="csr", shape=(2, 2), data=[1.0], indices=[9], indptr=[0, 1, 1]), "out of range"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "Save it as .xlsx"),
        (bytes(range(256)), "unknown format"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_refusals(save, content, cause):
    with pytest.raises(InputError, match=cause):
        read_matrix(save(content))


def test_a_bad_data_type_does_not_reach_scipy(save):
    data = written(savemat, {"K": np.eye(2)}).replace(struct.pack("<2I", 9, 32), struct.pack("<2I", 200, 32))
    with pytest.raises(InputError, match="damaged"):
        read_matrix(save(data))
