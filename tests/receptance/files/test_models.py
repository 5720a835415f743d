"""Whole models: aligning their matrices, first-order files, and the public models' known frequencies."""

import numpy as np
import pytest
import scipy

from receptance.errors import InputError, ShapeError
from receptance.files import LabelledMatrix, align, read_labelled, read_state_space, second_order_form


@pytest.mark.parametrize(
    ("mass", "stiffness", "rigid", "frequency_hz"),
    [
        ("nlevp_shaft.mat:M", "nlevp_shaft.mat:K", 0, [8.959261, 56.56547, 159.2386]),
        ("oberwolfach_LF10.mat:M", "oberwolfach_LF10.mat:K", 0, [196.3505, 785.449, 1768.131]),
        ("bcsstm01.mat", "bcsstk01.rsa", 0, [0.8311254, 1.328479, 1.401307]),
        ("ansys_rotor_M.txt", "ansys_rotor_K.txt", 6, [104.637, 104.637, 187.8241]),
        ("abaqus_rotorDisc_MASS1.mtx", "abaqus_rotorDisc_STIF1.mtx", 6, [1046.37, 1046.37, 1878.241]),
        ("nastran_swept_plane.pch:MAAX", "nastran_swept_plane.pch:KAAX", 3, [1.339207, 3.406026, 5.610046]),
        ("nastran_inboard.op4:MXX", "nastran_inboard.op4:KXX", 6, [47.92668, 47.98594, 53.27365]),
        ("wfem_WingBeam.mat:Mr", "wfem_WingBeam.mat:Kr", 0, [22.42946, 97.44969, 189.9238]),
    ],
)
def test_public_frequencies(shared_data, mass, stiffness, rigid, frequency_hz):
    names = (name.partition(":") for name in (mass, stiffness))
    matrices, _ = align([read_labelled(shared_data / "models" / file, name) for file, _, name in names])
    M, K = (matrix.toarray() for matrix in matrices)
    shift = (2 * np.pi * frequency_hz[0]) ** 2
    inverse = scipy.linalg.eigvalsh(M, K + shift * M)[::-1][rigid : rigid + 3]
    np.testing.assert_allclose(np.sqrt(1 / inverse - shift) / (2 * np.pi), frequency_hz, rtol=1e-5)


@pytest.mark.parametrize("name", ["slicot_building.mat", "slicot_iss.mat"])
def test_public_first_order_models_give_their_stored_magnitudes(shared_data, dense, name):
    path = shared_data / "models" / name
    M, D, K, B, C = read_state_space(path)
    for (w,), magnitude in zip(dense(path, "w")[::40], dense(path, "mag")[::40], strict=True):
        x = np.linalg.solve((K + 1j * w * D - w**2 * M).toarray(), B)
        np.testing.assert_allclose(np.abs(C @ np.vstack([x, 1j * w * x])).T.ravel(), magnitude, rtol=1e-8)


def test_the_hospital_is_the_building(shared_data, dense):
    _, D, K, _, _ = read_state_space(shared_data / "models/slicot_building.mat")
    for name, matrix in (("K", K), ("D", D)):
        assert np.array_equal(matrix.toarray(), dense(shared_data / "models/nlevp_hospital_KD.mat", name))


@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4, 5], [3, 4, 5, 0, 1, 2], [0, 3, 1, 4, 2, 5], [3, 0, 4, 1, 5, 2]])
@pytest.mark.parametrize("form", ["descriptor", "symmetric", "negated"])
def test_second_order_forms(order, form):
    rng = np.random.default_rng(0)
    M, D, K, B, C = (
        np.diag([1.0, 2, 3]),
        *rng.normal(size=(2, 3, 3)),
        rng.normal(size=(3, 2)),
        rng.normal(size=(1, 6)),
    )
    Z, W = np.zeros((3, 3)), np.eye(3)
    E, A, F = np.block([[W, Z], [Z, M]]), np.block([[Z, W], [-K, -D]]), np.vstack([0 * B, B])
    if form == "symmetric":
        E, A, F = np.block([[D, M], [M, Z]]), np.block([[-K, Z], [Z, M]]), np.vstack([B, 0 * B])
    elif form == "negated":
        E, A, F = -E, -A, -F
    found = second_order_form(A[order][:, order], F[order], C[:, order], E[order][:, order])
    for got, expected in zip(found, (M, D, K, B, C), strict=True):
        np.testing.assert_allclose(got, expected)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"A": [[-1, 2], [-2, -1]]}, "not in second-order form"),
        ({"B": [[1], [1]]}, "not forces"),
        ({"B": [[1], [1], [1]]}, "do not fit"),
        ({"D": 2.0}, "feedthrough"),
        ({"a": 1, "b": 1, "c": 1}, "one set of A, B and C"),
    ],
)
def test_first_order_refusals(save, change, cause):
    model = {"A": [[0, 1], [-4, -1]], "B": [[0], [1]], "C": [[1, 0]], "D": 0, "E": []}
    scipy.io.savemat(path := save(suffix=".mat"), {"sys": model})
    assert [block.tolist() for block in read_state_space(path)] == [[[1]], [[1]], [[4]], [[1]], [[1, 0]]]
    scipy.io.savemat(path, model | change)
    with pytest.raises(InputError, match=cause):
        read_state_space(path)


def test_labelled_matrices_gain_massless_dofs_and_lose_constrained_ones(save):
    K = "1,3,1,3,1.0e36\n2,3,1,3,-1.0e0\n2,3,2,3,4.0e0\n2,5,2,3,-2.0e0\n2,5,2,5,3.0e0\n10,3,10,3,7.0e0\n"
    M = "10,3,10,3,6.0e0\n1,3,1,3,1.0e0\n2,3,2,3,5.0e0\n"
    others = [LabelledMatrix(np.diag([9.0, 1, 2, 3])), LabelledMatrix(np.ones((1, 1)), ("10Z",), loads=True)]
    (M, K, D, B), labels = align([read_labelled(save(M)), read_labelled(save(K)), *others])
    assert labels == ("2Z", "2RY", "10Z")
    assert np.array_equal(M.toarray(), np.diag([5, 0, 6]))
    assert np.array_equal(K.toarray(), [[4, -2, 0], [-2, 3, 0], [0, 0, 7]])
    assert np.array_equal(D, np.diag([1, 2, 3]))
    assert np.array_equal(B, [[0], [0], [1]])


def test_unlabelled_lists_are_padded_and_keep_their_penalty(save):
    texts = ("1 1 2.0e0\n2 2 3.0e0\n", "1 1 1.0e36\n2 2 1.0e0\n3 3 1.0e0\n")
    (M, K), labels = align([read_labelled(save(text)) for text in texts])
    assert labels is None
    assert np.array_equal(M.toarray(), np.diag([2, 3, 0]))
    assert K[0, 0] == 1e36


@pytest.mark.parametrize(
    "texts",
    [
        ("1,0\n0,1\n", "2,-1,0\n-1,2,-1\n0,-1,1\n"),
        ("1,0\n0,1\n", "3 3 1.0e0\n"),
        ("1,1,1,1,1.0e0\n", "2,1,2,1,1.0e0\n"),
        tuple("".join(f"{k} {k} 1.0\n" for k in range(1, n)) for n in (20, 40)),
    ],
)
def test_different_models_are_named(save, texts):
    paths = [save(text) for text in texts]
    with pytest.raises(ShapeError) as error:
        align([read_labelled(path) for path in paths])
    assert all(path.name in str(error.value) for path in paths)
