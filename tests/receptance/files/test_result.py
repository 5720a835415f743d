import h5py
import numpy as np
import pytest

from receptance.errors import InputError
from receptance.files import read_frf
from receptance.files.modes import NoModesError, read_modes
from receptance.files.result import read_stored_fit

H = np.arange(6).reshape(3, 2, 1) * (1 + 2j)
MEASUREMENT = {"measurement/frequency": [1.0, 2, 3], "measurement/H": H, "measurement/variance": abs(H)}
FIT = {"fit/band": [1.0, 3], "fit/poles": [-1 + 9j], "fit/shapes": [[1], [2]]}


@pytest.fixture
def result(save):
    def result(datasets, version=1):
        with h5py.File(path := save(), "w") as file:
            file.attrs.update(format="vibrig", format_version=version)
            file.update(datasets)
            if "measurement" in file:
                file["measurement"].attrs.update(quantity="acceleration", outputs='["3", "7"]', inputs='["4"]')
        return path

    return result


@pytest.mark.parametrize("quantity", [None, "acceleration", "velocity"])
def test_receptances_are_not_converted_again(result, quantity):
    frf = read_frf(result(MEASUREMENT | FIT), quantity=quantity)
    assert np.array_equal([frf.H, frf.variance], [H, abs(H)])
    assert (frf.outputs, frf.inputs, frf.quantity, frf.coherence) == (("3", "7"), ("4",), "acceleration", None)
    assert bool(frf.notes) == (quantity == "velocity")


def test_refusals(result):
    with pytest.raises(InputError, match="holds no FRFs"):
        read_frf(result({"measurement/H": H}))
    with pytest.raises(NoModesError):
        read_modes(result(MEASUREMENT | FIT))
    for read in (read_frf, read_stored_fit, read_modes):
        with pytest.raises(InputError, match="later vibrig"):
            read(result(MEASUREMENT, version=2))


def test_stored_fits(result, save):
    assert read_stored_fit(save("1,2,3\n")) is read_stored_fit(result(MEASUREMENT)) is None
    fit = read_stored_fit(result(FIT))
    assert (fit.band_hz, fit.poles.tolist(), fit.system) == ((1, 3), [-1 + 9j], None)
    matrices = {f"fit/system/{name}": [[float(k)]] for k, name in enumerate("ABCD")}
    system = read_stored_fit(result(FIT | matrices)).system
    assert [matrix.item() for matrix in system.matrices.values()] == [0, 1, 2, 3]


def test_a_released_result(shared_data):
    if not (path := shared_data.parent / "released/1/measure.h5").is_file():
        pytest.skip("the released results are not in ../shared/released")
    assert read_frf(path).coherence.shape == (239, 3)
    assert read_stored_fit(path).band_hz == (0.1, 12)
