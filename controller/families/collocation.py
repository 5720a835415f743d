"""Which sensors read the motion that each actuator pushes against."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from controller.families.tuning import Tuner
from controller.rig_model import instrumented
from receptance.delay.loop import sensed_modes
from receptance.eigen.factor import dense
from receptance.errors import InputError
from receptance.linear import Array

IN_PHASE = 0.9
"""A sensor counts as collocated if its peaks of mobility are near real, and add up to this share of their heights."""
MOST_PAIRED = 30
"""Of so many sensors, the differences of two are tried too."""


def collocated(tuner: Tuner, allowed: Sequence[int], needed: str) -> tuple[Array, Array]:
    """For each actuator: a row of weights on the samples, whose largest is ±1; and the derivative that it reads.

    That is the first of the `allowed` ones that the sensors offer. A positive command makes the reading grow.
    """
    setup, rows, chosen = tuner.setup, [], []
    sensors = setup.sensors
    orders = sensors.orders if sensors else np.repeat([0, 1], setup.outputs)
    gains = sensors.signed_gains if sensors else np.ones(len(orders))
    for i, sign in enumerate(np.sign(setup.actuators.signed_gains)):
        offers = ((find(tuner, i, orders == order), order) for find in (_by_place, _by_phase) for order in allowed)
        row, order = next(((row, order) for row, order in offers if row is not None), (None, 0))
        if row is None:
            raise InputError(
                f'design.method: "{tuner.settings.method}" needs {needed} where each '
                f"actuator pushes, and actuator {i + 1} has none. Add one, or choose another method."
            )
        rows.append(sign * row / gains / np.abs(row / gains).max())
        chosen.append(order)
    return np.array(rows), np.array(chosen)


def _by_place(tuner: Tuner, actuator: int, usable: Array) -> Array | None:
    """The `usable` sensors' combination that is the actuator's own place. A proof mass's place is where it hangs."""
    setup, row = tuner.setup, np.zeros(len(usable))
    if not (usable.any() and setup.dofs) or setup.dofs.measured:
        return None
    place = setup.actuators.directions[:, actuator] * np.asarray(abs(setup.dofs.rows).sum(axis=0) > 0).ravel()
    if not setup.sensors:
        row[usable] = place
        return row
    places = dense(setup.sensors.places[np.flatnonzero(usable)]).T
    sizes = np.linalg.norm(places, axis=0) + 1e-300
    weights = np.linalg.lstsq(places / sizes, place)[0]
    row[usable] = weights * (np.abs(weights) > 1e-9 * np.abs(weights).max()) / sizes
    return row if np.linalg.norm(places @ row[usable] - place) < 1e-6 * np.linalg.norm(place) else None


def _by_phase(tuner: Tuner, actuator: int, usable: Array) -> Array | None:
    """The `usable` sensor, or else difference of two, whose modes all move with the actuator's force."""
    setup = tuner.setup
    if not (usable.any() and setup.sensors):
        return None
    if tuner.rig:
        modal = sensed_modes(tuner.rig.motion)
    else:
        assert setup.structure
        modal = sensed_modes(
            instrumented(setup.structure, setup.actuators, setup.sensors, None).least(setup.period).motion
        )
    upper = modal.simple.imag > 0
    poles = modal.simple[upper]
    mobility = modal.residues[upper, :, actuator] * poles[:, None] ** (1 - setup.sensors.orders)
    peaks = mobility / np.maximum(np.abs(poles.real), 1e-4 * np.abs(poles))[:, None]
    singles = list(np.eye(len(usable))[usable])
    for rows in (singles, [a - b for a, b in combinations(singles[:MOST_PAIRED], 2)]):
        seen = peaks @ np.reshape(rows, (-1, len(usable))).T
        sums = seen.sum(axis=0) / (np.abs(seen).sum(axis=0) + 1e-300)
        if (shares := np.abs(sums) * (np.abs(sums.real) > np.abs(sums.imag) / 2)).max(initial=0) >= IN_PHASE:
            return np.asarray(np.sign(sums[shares.argmax()].real) * rows[shares.argmax()])
    return None
