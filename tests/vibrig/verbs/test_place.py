import json

import h5py
import numpy as np
import pytest
import scipy
from typer.testing import CliRunner

from receptance.errors import ConjugacyError, InputError, MultiplicityError
from vibrig.cli import app

A, B = np.array([[0.0, 1, 0], [0, 0, 1], [6, -11, 6]]), np.array([[1.0, 0], [0, 1], [1, 1]])
E = np.diag([1.0, 1, 0])


@pytest.fixture
def place(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scipy.io.savemat("s.mat", {"A": A, "B": B, "E": E})
    return lambda line: CliRunner().invoke(app, f"place s.mat:A s.mat:B {line}", catch_exceptions=False).stdout


def test_partial_and_its_file(place):
    gain = np.array(json.loads(place("--move 2,3 --to -1+-2j --json -o out.h5"))["gain"])
    assert np.sort_complex(np.linalg.eigvals(A - B @ gain)) == pytest.approx([-1 - 2j, -1 + 2j, 1])
    with h5py.File("out.h5") as result:
        assert (result.attrs["format"], result.attrs["status"]) == ("vibrig", "complete")
        assert np.array_equal(result["design/K"], gain)
    with pytest.raises(InputError, match="--force"):
        place("--move 2,3 --to -1,-2 -o out.h5")
    assert "K:" in place("--move 2,3 --to -1,-2 --gamma 1,0 --gamma 0,1")


def test_a_jordan_block_is_explained(place):
    found = json.loads(place("--move 1,2,3 --to -1,-1,-1 --tolerance 1e-10 --json"))
    assert np.poly(A - B @ found["gain"]) == pytest.approx([1, 3, 3, 1])
    assert [finding["code"] for finding in found["findings"]] == ["split_pole"]
    with pytest.raises(MultiplicityError, match="--move"):
        place("--to -1,-1,-1")


def test_regions(place):
    found = json.loads(place("--region -0.3:-0.1 --region -0.5:-0.1 --region -12:-8 --json"))
    assert found["condition"] <= 2.4775
    gain = np.array(json.loads(place("--to -9 --region -2:-1,1:3 --json"))["gain"])
    real, _, upper = np.sort_complex(np.linalg.eigvals(A - B @ gain).round(9))
    assert real == -9
    assert -2 <= upper.real <= -1 <= 1 <= upper.imag <= 3


def test_descriptor_with_an_infinite_pole(place):
    found = json.loads(place("-E s.mat:E --to -1,-2 --to inf --objective condition --json"))
    inverse = scipy.linalg.eigvals(E + B @ found["derivative_gain"], A - B @ found["gain"])
    assert np.sort(inverse.real) == pytest.approx([-1, -0.5, 0], abs=1e-9)
    assert "inf" in place("-E s.mat:E --to -1,-2,inf")


@pytest.mark.parametrize(
    ("line", "error"),
    [
        ("", InputError),
        ("--to -1,-2,x", InputError),
        ("--region 1,2", InputError),
        ("--move 1 --region -2:-1", InputError),
        ("-E s.mat:E --to -1,-2,-3 --objective gain", InputError),
        ("--to -1,-2,-1+1j", ConjugacyError),
        ("--to -1,-1,-1", MultiplicityError),
    ],
)
def test_bad_requests(place, line, error):
    with pytest.raises(error):
        place(line)
