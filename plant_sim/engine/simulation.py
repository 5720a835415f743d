"""The plant's motion during one run, a page of samples at a time, so that memory stays flat."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy
import simpy

from plant_sim.engine.delivery import Delivery, SteadyDelivery, VaryingDelivery
from plant_sim.engine.nonlinear import NonlinearSteps
from plant_sim.hardware.plant import Plant
from plant_sim.protocol import OUTPUT, WATCHED_DOFS, Message
from receptance.linear import Array, StateSpace
from receptance.linear.stepper import Stepper
from receptance.linear.system import series
from receptance.quantities import BY_ORDER
from receptance.structure.channels import of_state
from receptance.structure.places import widened

AHEAD = 1024
"""The most samples in one step of the clock, and the most commands that may come before their samples."""
RELEASE_STEPS = 2
"""When a run is cut short, the force falls to zero within one step, and the next is free of it."""


class Simulation:
    """Steps the plant, reads its sensors, and reports its true motion.

    Row i of the page is sample ``base + i``. Rows up to `now` hold states. Later rows, up to `reach`, already hold the
    drive of the disturbances, which do not depend on the feedback.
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
        self._plant, self._page, dofs = plant, page, plant.body.dofs
        self._model = model = plant.stepped(period, highest_hz)
        self.cutoff_hz = model.cutoff_hz
        noise, resolution = plant.sensing.noise, plant.sensing.resolution
        self._noisy, self._rounded = bool(noise.any()), resolution > 0 if resolution.any() else None
        self._imperfect, self._resolution = self._noisy or resolution.any(), np.where(resolution > 0, resolution, 1)
        self._mix, self._noise = mix, plant.rng("sensors")
        sensors = self._sensed(None if self._imperfect else mix)
        self._stepper, self._order = Stepper(sensors.A, sensors.B, period), len(sensors.A)
        self._sensors = self._reader(sensors)
        everywhere = plant.conditions.displacement_limit is not None and len(dofs) <= WATCHED_DOFS
        self._watched = list(range(len(dofs))) if everywhere else record
        self._limited = self._reader(plant.observed(model, {0: dofs.picked(self._watched)}))
        logged = {name: plant.observed(model, {k: dofs.picked(record)}) for k, name in enumerate(BY_ORDER[:2])}
        for name, channels in plant.outputs.items():
            logged[OUTPUT + name] = channels.filtered(plant.observed(model, channels.reading))
        self._log = self._reader(*logged.values())
        self._log_names, self._log_edges = list(logged), np.cumsum([len(system.C) for system in logged.values()])[:-1]
        self._actuator_states = self._stepper.reader(np.eye(len(plant.actuators.dynamics.A), self._order))

        length, link = page + AHEAD + RELEASE_STEPS + 1, plant.actuation.link
        arguments = plant.actuation, self._stepper, length + AHEAD + 1, plant.rng("actuators")
        varies = link.jitter or link.added_delay
        self.delivery: Delivery = VaryingDelivery(*arguments, env) if varies else SteadyDelivery(*arguments)
        self._forcings = plant.forcings(self._stepper) if disturbed else []
        self._states = np.zeros((length, self._stepper.size), dtype=complex)
        self._real = self._states.view(float)
        self._others, self._pushed = np.zeros((length, plant.forces.shape[1] - plant.count)), np.zeros(length)
        if disturbed:
            start, before = model.state(*plant.initial), len(plant.actuators.dynamics.A)
            self._states[0] = self._stepper.state(np.pad(start, (before, self._order - before - len(start))))
        self._pushed[0] = np.linalg.norm(self._states[0])
        self.base = self.now = self.reach = 0
        for _ in self._disturb():
            pass
        self._nonlinear = self._joined() if plant.joints else None

    def advance(self, sample: int) -> None:
        """Step to `sample`, within `reach`. The actuators have the commands that this takes."""
        start, stop = self.now - self.base, sample - self.base
        at, driven = slice(start, stop + 1), self._real[start + 1 : stop + 1]
        driven += self.delivery.drive(start, stop)
        if self._nonlinear:
            held, applied = self.delivery.held[at], self.delivery.applied
            self._nonlinear.advance(self._states[at], held, self._others[at], lambda: applied(start, stop)[1])
        else:
            self._stepper.advance(self._states[at])
        self.now = sample

    def stops_hit(self, samples: int) -> list[list[float]]:
        """Each actuator whose proof mass met its end stop within so many `samples`, and when it first did."""
        contacts = zip(self._plant.joints, self._nonlinear.first_contact if self._nonlinear else (), strict=True)
        hits = [(joint.actuator, step) for joint, step in contacts if joint.actuator is not None and step is not None]
        return [[actuator, step * self._stepper.period] for actuator, step in hits if step < samples]

    def sense(self, first: int, stop: int) -> Array:
        """What the controller is told of the samples ``first:stop``. Each is asked for once, in order."""
        values = self._read(self._sensors, first - self.base, stop - self.base)
        if self._noisy:
            values += self._plant.sensing.noise * self._noise.standard_normal(values.shape)
        if self._rounded is not None:
            values = np.where(self._rounded, np.rint(values / self._resolution) * self._resolution, values)
        if self._imperfect and self._mix is not None:
            values = values @ self._mix.T
        return values

    def checked(self, first: int, growth_limit: float, limited: bool) -> tuple[Message, tuple[str, str] | None]:
        """The true forces from sample `first` up to `now`, and the status and reason if the run must end.

        In that case the rows stop at the first one at fault.
        """
        start, stop = first - self.base, self.now - self.base
        force, mean = self.delivery.applied(start, stop)
        if not self._plant.actuators.ideal:
            dynamics = self._plant.actuators.dynamics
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
                reached = f"{force[row, i]:.4g} {self._plant.actuators[i].force_unit}"
                faults.append((row, "aborted", f"actuator {i + 1} passed run.force_limit with {reached}"))
        if limited and limits.displacement_limit:
            x = self._read(self._limited, start, stop)
            for row, i in np.argwhere(np.abs(x) > limits.displacement_limit)[:1].tolist():
                reason = f"DOF {self._watched[i] + 1} passed run.displacement_limit with {x[row, i]:.4g} m"
                faults.append((row, "aborted", reason))
        fault = None
        if faults:
            row, status, reason = min(faults)
            stop, fault = (start + row + 1, (status, f"{reason} at {(first + row) * self._stepper.period:.6g} s"))
        return {"force": force[: stop - start].copy(), "mean_force": mean[: stop - start].copy()}, fault

    def motion(self, first: int, stop: int) -> Message:
        """All else that is logged of the samples ``first:stop``."""
        values = self._read(self._log, first - self.base, stop - self.base)
        return dict(zip(self._log_names, np.split(values, self._log_edges, axis=1), strict=True))

    @property
    def page_full(self) -> bool:
        return self.now - self.base >= self._page

    def turn(self, sample: int) -> Iterator[None]:
        """Start a new page at `sample`, before which all has been reported. It yields where `advance` may come in."""
        used = sample - self.base
        for table in (self._states, self._others, self._pushed):
            table[:-used] = table[used:]
            table[-used:] = 0
        self.delivery.turn(used)
        self.base = sample
        yield from self._disturb()

    def _disturb(self) -> Iterator[None]:
        """Fill the page beyond `reach` with the disturbances' drive, and add up how hard they have pushed."""
        row = self.reach - self.base
        samples = self.base + np.arange(row, len(self._states))
        for i, forcing in enumerate(self._forcings):
            yield
            self._others[row:, i], drive = forcing(samples)
            yield
            self._states[row + 1 :] += drive
        yield
        self.reach = int(samples[-1])
        pushes = _sizes(self._real[row + 1 :])
        self._pushed[row + 1 :] = self._pushed[row] + np.cumsum(pushes)

    def _sensed(self, mix: Array | None) -> StateSpace:
        """The whole plant, up to `mix` times what the sensors read. The states of their dynamics come last."""
        plant = self._plant
        if not plant.sensors:
            rows = scipy.sparse.eye_array(plant.channels, format="csr") if mix is None else mix
            return plant.observed(self._model, of_state(rows))
        system = plant.sensors.filtered(plant.observed(self._model, plant.sensors.reading))
        return system if mix is None else series(system, StateSpace.static(mix))

    def _joined(self) -> NonlinearSteps:
        plant, pulls = self._plant, np.array([joint.pull for joint in self._plant.joints])
        motion = plant.observed(self._model, {0: np.vstack([pulls, 0 * pulls]), 1: np.vstack([0 * pulls, pulls])})
        steps = NonlinearSteps(self._stepper, plant.joints, self._on_all_states(motion), plant.count)
        steps.start(self._states[0], self._others[0])
        return steps

    def _on_all_states(self, system: StateSpace) -> StateSpace:
        return replace(system, C=widened(system.C, self._order - len(system.A)))

    def _reader(self, *systems: StateSpace) -> tuple[Array, Array | None]:
        """What gives the outputs of all the `systems`, side by side, from the states and from the inputs."""
        of_states = np.hstack([self._stepper.reader(self._on_all_states(system).C) for system in systems])
        of_inputs = np.hstack([system.D.T for system in systems])
        return of_states, of_inputs if of_inputs.any() else None

    def _read(self, reader: tuple[Array, Array | None], start: int, stop: int) -> Array:
        values: Array = self._real[start:stop].dot(reader[0])
        if reader[1] is not None:
            values += np.concatenate([self.delivery.held[start:stop], self._others[start:stop]], axis=1).dot(reader[1])
        return values


def _sizes(rows: Array) -> Array:
    return np.asarray(np.sqrt(np.vecdot(rows, rows)))
