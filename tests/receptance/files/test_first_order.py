import numpy as np
import pytest
import scipy

from receptance.errors import InputError, ShapeError
from receptance.files.first_order import NotSecondOrder, read_state_space, read_system, second_order_form

MODAL = np.array([[-0.1, 20], [-20, -0.1]])
STRUCTURE = np.array([[0, 1], [-400, -0.2]])
SAMPLED = scipy.linalg.expm(0.01 * STRUCTURE)
COMPANION = np.array([[0, 1], [-0.98, 1.9]])  # sampled, and yet in second-order form
PORTS = {"B": [[0], [1]], "C": [[1, 0], [0, 1], [1, 1]]}


@pytest.fixture
def mat(save):
    def mat(arrays):
        scipy.io.savemat(path := save(suffix=".mat"), arrays)
        return path

    return mat


def test_the_only_set_needs_no_name(mat):
    arrays = {f"{letter}red": values for letter, values in (PORTS | {"A": MODAL, "D": 0}).items()}
    system = read_system(mat(arrays | {"Area": 3.0}))
    assert list(system) == list("ABCD")
    assert np.array_equal(system["D"], np.zeros((3, 1)))
    path = mat(arrays | {"A2": STRUCTURE, "B2": PORTS["B"]})
    assert list(read_system(path, "A2")) == list("AB")
    with pytest.raises(InputError, match="Name A"):
        read_system(path)


def test_vectors_serve_as_b_and_c(save):
    np.savez(path := save(suffix=".npz"), A=MODAL, B=[0, 1], C=[1, 0], D=2, dt=None)
    assert [values.shape for values in read_system(path).values()] == [(2, 2), (2, 1), (1, 2), (1, 1)]


@pytest.mark.parametrize("letter", "ABCDE")
def test_shapes_must_fit(mat, letter):
    with pytest.raises(ShapeError, match=f"{letter} is 4 × 3.* {letter} needs"):
        read_system(mat(PORTS | {"A": MODAL, letter: np.ones((4, 3))}))


@pytest.mark.parametrize("read", [read_system, read_state_space])
@pytest.mark.parametrize(
    "arrays",
    [
        {"A": SAMPLED},
        {"A": 3 * SAMPLED, "E": 3 * np.eye(2)},
        {"A": MODAL, "dt": 0.01},
        {"sys": {"A": MODAL, "Ts": -1}},
        {"Ad": MODAL, "Bd": PORTS["B"], "Tsd": 0.01, "Ts": 0},
        {"A": COMPANION, "Ts": 0.01},
        {"A": COMPANION, "dt": 0.01},
    ],
)
def test_discrete_time_is_refused(mat, read, arrays):
    with pytest.raises(InputError, match=r"discrete-time.*Ts = 0") as error:
        read(mat(arrays))
    assert error.type is not NotSecondOrder


@pytest.mark.parametrize(
    "arrays",
    [
        {"A": SAMPLED, "Ts": 0, "dt": 0.01},
        {"A": STRUCTURE, "dt": 0.01},
        {"A": STRUCTURE, "Ts": 0.01},
        {"A": MODAL / 100},
        {"A": -MODAL},
        {"A": COMPANION},
        {"sys": {"A": MODAL}, "Ts": 0.01},
    ],
)
def test_continuous_time_is_read(mat, arrays):
    assert list(read_system(mat(arrays))) == ["A"]


@pytest.mark.parametrize(("A", "B"), [(MODAL, None), (STRUCTURE, np.ones((2, 1)))])
def test_other_forms_have_their_own_error(A, B):
    with pytest.raises(NotSecondOrder):
        second_order_form(A, B, None)


def test_the_public_benchmark(shared_data):
    system = read_system(shared_data / "benchmarks/ohtori20_design_model.mat")
    assert system["D"].shape == (60, 21)
    assert abs(np.linalg.eigvals(system["A"])).min() / (2 * np.pi) == pytest.approx(0.2613, abs=1e-4)
