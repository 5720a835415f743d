import numpy as np
import pytest
import scipy

from receptance.errors import InputError
from receptance.files.signals import read_force, read_signal

TIMES, VALUES, POUND = np.array([0, 0.1, 0.25]), np.array([1.5, -2.5, 0.5]), 4.4482216152605


def table(header):
    return header + "\n" + "".join(f"{t},{value}\n" for t, value in zip(TIMES, VALUES, strict=True))


@pytest.mark.parametrize(
    ("header", "units", "size"),
    [
        ("time,Force (kN)", None, 1e3),
        ("t,F(t) [lbf]", "lb", POUND),
        ("t,force_kips", None, 1e3 * POUND),
        ("time,load\ns,MN", None, 1e6),
        ("time,moment\ns,kN m", None, 1e3),
        ("Units: mN\ntime,value", None, 1e-3),
        ("t,Torque [Nm]", "N·m", 1),
        ("t,M (N·mm)", None, 1e-3),
        ("t,M (ft-lbf)", None, 0.3048 * POUND),
        ("t,F_n", "kN", 1e3),
        ("Wind force at a velocity of 30 m/s\nt,value", "N", 1),
        ("t,command (V)", "1", 1),
        ("t,F (kN)", "1", 1),
    ],
)
def test_units(save, header, units, size):
    force = read_force(save(table(header)), units=units)
    np.testing.assert_allclose([force.times, force.values], [TIMES, size * VALUES])


@pytest.mark.parametrize(
    ("header", "units", "cause"),
    [
        ("t,force", None, "Give `units`"),
        ("t,F_n", None, "Give `units`"),
        ("t,moment in N mm", None, "Give `units`"),
        ("t,force (kN/m)", None, "Give `units`"),
        ("t,force (kN)", "N", "Leave out `units`"),
        ("t,force (N)", "Nm", "Leave out `units`"),
        ("t,force", "g", "must be a force"),
        ("t,a (g)", "N", "acceleration, not a force"),
        ("t,x (nm)", None, "displacement, not a force"),
        ("t,load point velocity", "1", "velocity, not a force"),
        ("Acceleration in units of g\nt,value", "N", "acceleration, not a force"),
        ("frequency (Hz),force (N)", None, "spectrum"),
    ],
)
def test_refusals(save, header, units, cause):
    with pytest.raises(InputError, match=cause):
        read_force(save(table(header)), units=units)


def test_each_reader_finds_its_column(save):
    path = save("time,force (N),acc (m/s2)\n0,1,2\n0.1,3,4\n")
    assert (read_force(path).values.tolist(), read_signal(path).values.tolist()) == ([1, 3], [2, 4])


def test_a_variable_names_the_table(save):
    arrays = {"wind": [TIMES, VALUES], "quake": [TIMES, 2 * VALUES], "run": {"t": TIMES, "force_kN": VALUES}}
    scipy.io.savemat(path := save(suffix=".mat"), arrays)
    assert np.array_equal(read_force(path, units="N", variable="wind").values, VALUES)
    assert np.array_equal(read_signal(path, units="m/s2", variable="quake").values, 2 * VALUES)
    for variable in ("run", "run.force_kN"):
        force = read_force(path, variable=variable)
        assert np.array_equal([force.times, force.values], [TIMES, 1e3 * VALUES])
    with pytest.raises(InputError, match="FILE:VARIABLE"):
        read_force(path, units="N")


@pytest.mark.parametrize(("name", "peak"), [("elcentro", 3.417), ("kobe", 8.1782)])
def test_public_records_in_two_rows(shared_data, name, peak):
    signal = read_signal(shared_data / f"benchmarks/ohtori20_{name}.mat", units="m/s2")
    assert (signal.times[-1], abs(signal.values).max()) == pytest.approx((600, peak))
