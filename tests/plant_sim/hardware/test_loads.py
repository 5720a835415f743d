import numpy as np
import pytest

from plant_sim.hardware.body import Body
from plant_sim.hardware.loads import GroundMotion, InitialCondition
from receptance.builtin import cantilever_beam
from receptance.structure import Structure


def released(structure, mode):
    return InitialCondition(kind="initial_condition", mode=mode, amplitude=1e-4).displacement(Body.of(structure))


@pytest.mark.parametrize("length", [0.5, 2e-4])
@pytest.mark.parametrize(("mode", "slope"), [(1, 1.3765), (2, 4.7808)])  # at the tip, times length over deflection
def test_the_amplitude_of_a_beam_is_its_tip_deflection(length, mode, slope):
    beam = cantilever_beam(length=length, thickness=length / 100)
    assert released(beam, mode)[-2:] == pytest.approx([1e-4, 1e-4 * slope / length], rel=1e-3)


def test_the_amplitude_of_pure_torsion_is_an_angle():
    shaft = Structure.from_matrices(np.eye(2), [[1, 1e-7], [1e-7, 4]], labels=["1X", "1RX"])
    assert released(shaft, 2) == pytest.approx([0, 1e-4], abs=1e-10)


def test_the_amplitude_is_no_constraint_force():
    tied = Structure.from_matrices(np.diag([1, 1, 0]), [[1e6, 0, 1], [0, 3e6, -1], [1, -1, 0]])
    assert released(tied, 1)[:2] == pytest.approx([1e-4, 1e-4])


def test_the_ground_shifts_and_does_not_turn():
    quake = GroundMotion(kind="ground_motion", peak_acceleration=1.0)
    beam, weight = cantilever_beam(), 2700 * 0.03 * 0.003
    forces, ground = quake.shaking(Body.of(beam))
    sag = np.linalg.solve(beam.K, -forces)[-2]
    assert list(ground) == [1, 0] * 10
    assert sag == pytest.approx(weight * 0.5**4 / (8 * 69e9 * 0.03 * 0.003**3 / 12), rel=1e-3)
