"""The plant's motion during one run, a page of samples at a time, so that memory stays flat."""

import numpy as np
import scipy
import simpy

from plant_sim.engine.delivery import Delivery, SteadyDelivery, VaryingDelivery
from plant_sim.hardware.plant import Plant
from plant_sim.hardware.sensors import selector
from plant_sim.protocol import WATCHED_DOFS, Message
from receptance.linear import Array, StateSpace
from receptance.linear.stepper import Stepper
from receptance.schema import located

AHEAD = 1024
"""The most samples in one step of the clock, and the most commands that may come before their samples."""


class Simulation:
    """Steps the plant, reads its sensors, and reports its true motion.

    Row i of the page is sample ``base + i``. Rows up to `now` hold states. Later rows already hold the drive
    of the disturbances, which do not depend on the feedback.
    """

    def __init__(
        self,
        plant: Plant,
        env: simpy.Environment,
        period: float,
        record: list[int],
        mix: Array | None,
        disturbed: bool,
        page: int,
        highest_hz: float | None = None,
    ) -> None:
        self._plant, self._page, size = plant, page, plant.structure.size
        model = plant.realization(max(highest_hz or plant.unjudged_hz, 0.5 / period))
        self.cutoff_hz = model.cutoff_hz
        self._imperfect = bool(plant.sensor_noise.any() or plant.resolution.any())
        self._mix, self._noise = mix, plant.rng("sensors")
        rows = plant.sensors.places if plant.sensors else scipy.sparse.eye_array(2 * size, format="csr")
        if mix is not None and not self._imperfect:
            rows = mix @ rows
        sensors = plant.observed(model, rows, plant.quantity)
        self._stepper = Stepper(sensors.A, sensors.B, period)
        self._sensors = self._reader(sensors)
        everywhere = plant.conditions.displacement_limit is not None and size <= WATCHED_DOFS
        self._watched = list(range(size)) if everywhere else record
        self._displacement, self._velocity, self._limited = (
            self._reader(plant.observed(model, selector(dofs, size), quantity))
            for dofs, quantity in [(record, "displacement"), (record, "velocity"), (self._watched, "displacement")]
        )
        self._actuator_states = self._stepper.reader(np.eye(len(plant.actuators.dynamics.A), len(sensors.A)))

        length = page + AHEAD + 1
        arguments = plant.actuation, plant.count, self._stepper, length + AHEAD + 1, plant.rng("actuators")
        varies = plant.actuation.jitter or plant.actuation.added_delay
        self.delivery: Delivery = VaryingDelivery(*arguments, env) if varies else SteadyDelivery(*arguments)
        self._forcings = []
        for i, (key, load) in enumerate(plant.loads.items() if disturbed else ()):
            with located(key):
                self._forcings.append(load.forcing(self._stepper, plant.count + i, plant.rng("disturbance", i)))
        self._states = np.zeros((length, self._stepper.size), dtype=complex)
        self._real, self._rows = self._states.view(float), list(self._states)
        self._loads, self._pushed = np.zeros((length, len(plant.loads))), np.zeros(length)
        if disturbed:
            start = model.state(*plant.initial)
            self._states[0] = self._stepper.state(np.pad(start, (len(sensors.A) - len(start), 0)))
        self._pushed[0] = np.linalg.norm(self._states[0])
        self.base = self.now = 0
        self._disturb(0)

    def advance(self, sample: int) -> None:
        """Step to `sample`, at most `AHEAD` on. The actuators have the commands that this takes."""
        start, stop = self.now - self.base, sample - self.base
        self._real[start + 1 : stop + 1] += self.delivery.drive(start, stop)
        self._stepper.advance(self._rows[start : stop + 1])
        self.now = sample

    def sense(self, first: int, stop: int) -> Array:
        """What the controller is told of the samples ``first:stop``. Each is asked for once, in order."""
        values = self._read(self._sensors, first - self.base, stop - self.base)
        if self._imperfect:
            values += self._plant.sensor_noise * self._noise.standard_normal(values.shape)
            step = self._plant.resolution
            values = np.where(step > 0, np.round(values / np.where(step > 0, step, 1)) * step, values)
            if self._mix is not None:
                values = values @ self._mix.T
        return values

    def report(self, first: int, growth_limit: float, limited: bool) -> tuple[Message, tuple[str, str] | None]:
        """The true motion from sample `first` up to `now`, and the status and reason if the run must end.

        In that case the rows stop at the first one at fault.
        """
        start, stop = first - self.base, self.now - self.base
        force, mean = self.delivery.applied(start, stop)
        if len((dynamics := self._plant.actuators.dynamics).A):
            z = self._real[start : stop + 1] @ self._actuator_states
            # Over a step, z' = A z + B u gives the mean of z from its change and the mean of u.
            z_mean = (np.diff(z, axis=0) / self._stepper.period - mean @ dynamics.B.T) @ np.linalg.inv(dynamics.A).T
            force, mean = z[:-1] @ dynamics.C.T + force @ dynamics.D.T, z_mean @ dynamics.C.T + mean @ dynamics.D.T
        size, pushed = _sizes(self._real[start:stop]), self._pushed[start:stop]
        grown = ~(size < np.where(limited & (pushed > 0), np.minimum(growth_limit * pushed, 1e100), 1e100))
        faults = [(int(grown.argmax()), "diverged", "the response grew without bound")] if grown.any() else []
        if not (finite := np.isfinite(mean).all(axis=1)).all():
            faults.append((int(finite.argmin()), "aborted", "a command was not finite"))
        limits = self._plant.conditions
        if limited and limits.force_limit:
            for row, i in np.argwhere(np.abs(force) > limits.force_limit)[:1].tolist():
                faults.append((row, "aborted", f"actuator {i + 1} passed run.force_limit with {force[row, i]:.4g} N"))
        if limited and limits.displacement_limit:
            x = self._read(self._limited, start, stop)
            for row, i in np.argwhere(np.abs(x) > limits.displacement_limit)[:1].tolist():
                reason = f"DOF {self._watched[i] + 1} passed run.displacement_limit with {x[row, i]:.4g} m"
                faults.append((row, "aborted", reason))
        fault = None
        if faults:
            row, status, reason = min(faults)
            stop, fault = (start + row + 1, (status, f"{reason} at {(first + row) * self._stepper.period:.6g} s"))
        log = {
            "displacement": self._read(self._displacement, start, stop),
            "velocity": self._read(self._velocity, start, stop),
            "force": force[: stop - start].copy(),
            "mean_force": mean[: stop - start].copy(),
        }
        return log, fault

    @property
    def page_full(self) -> bool:
        return self.now - self.base >= self._page

    def turn(self) -> None:
        """Start a new page at `now`. Everything before it has been reported."""
        used = self.now - self.base
        for table in (self._states, self._loads, self._pushed):
            table[:-used] = table[used:]
            table[-used:] = 0
        self.delivery.turn(used)
        self.base = self.now
        self._disturb(len(self._states) - used - 1)

    def _disturb(self, row: int) -> None:
        """Fill the page after `row` with the disturbances' drive, and add up how hard they have pushed."""
        samples = self.base + np.arange(row, len(self._states))
        for i, forcing in enumerate(self._forcings):
            self._loads[row:, i], drive = forcing(samples)
            self._states[row + 1 :] += drive
        pushes = _sizes(self._real[row + 1 :])
        self._pushed[row + 1 :] = self._pushed[row] + np.cumsum(pushes)

    def _reader(self, system: StateSpace) -> tuple[Array, Array | None]:
        return self._stepper.reader(system.C), system.D.T if system.D.any() else None

    def _read(self, reader: tuple[Array, Array | None], start: int, stop: int) -> Array:
        values: Array = self._real[start:stop].dot(reader[0])
        if reader[1] is not None:
            values += np.hstack([self.delivery.held[start:stop], self._loads[start:stop]]) @ reader[1]
        return values


def _sizes(rows: Array) -> Array:
    return np.asarray(np.sqrt(np.vecdot(rows, rows)))
