"""How commands reach the actuators: the delay, and all that can go wrong on the way. Time is counted in samples."""

from abc import ABC, abstractmethod
from functools import partial

import numpy as np
import simpy
from numpy.random import Generator

from plant_sim.hardware.actuators import Actuators
from receptance.linear import Array
from receptance.linear.sampling import acting_age, split_delay
from receptance.linear.stepper import Stepper

_HAIR = 1e-9
"""An arrival this close to a sample comes before it."""


class Delivery(ABC):
    """Keeps the held force for a page of samples: row i of `held` is the force at sample ``base + i``.

    A command that is lost or late leaves the force as it is.
    """

    steady = False
    """Whether a command's effect is known once it is taken, with no event on the clock."""

    def __init__(self, actuators: Actuators, stepper: Stepper, rows: int, rng: Generator) -> None:
        self._actuators, self._link, self._stepper = actuators, actuators.link, stepper
        self._drops, self._jitter = rng.spawn(2)
        self._limit, self._delay, count = actuators.saturation, actuators.delay, len(actuators.delay)
        self.shortest = float(self._delay.min()) + actuators.added_range[0]
        whole, fraction = split_delay(np.array(self.shortest), stepper.period)
        self.lookahead = int(acting_age(whole, fraction))
        """Sample k needs the commands up to ``k − lookahead``."""
        self.held, self.base = np.zeros((rows, count)), 0
        self._step = self._responses(np.ones(count))

    def accept(self, first: int, commands: Array, late: Array | None = None) -> None:
        """Take the commands from sample `first` on. Each sample is passed once, in order."""
        if self._limit is not None:
            commands = np.clip(commands, -self._limit, self._limit)
        if self._link.drop_probability:
            dropped = self._drops.random(len(commands)) < self._link.drop_probability
            late = dropped if late is None else dropped | late
        self._schedule(first, commands, late)

    def release(self, sample: int) -> None:
        """Take the force to zero within the step from `sample`. The commands on their way never act."""
        self.held[sample - self.base + 1 :] = 0

    def turn(self, rows: int) -> None:
        """Forget the first `rows` samples."""
        self.held[:-rows] = self.held[rows:]
        self.base += rows

    @abstractmethod
    def drive(self, start: int, stop: int) -> Array:
        """The drive, viewed as real numbers, of the steps from the rows ``start:stop``."""

    @abstractmethod
    def applied(self, start: int, stop: int) -> tuple[Array, Array]:
        """For steps already driven: the force as each begins, and its mean over the step."""

    @abstractmethod
    def _schedule(self, first: int, commands: Array, lost: Array | None) -> None: ...

    def _responses(self, durations: Array) -> Array:
        rows = [self._stepper.response(i, durations[[i]], 1) for i in range(len(durations))]
        return np.vstack(rows).view(float)


class SteadyDelivery(Delivery):
    """A constant delay: the force switches at the same point of every step."""

    steady = True

    def __init__(self, actuators: Actuators, stepper: Stepper, rows: int, rng: Generator) -> None:
        super().__init__(actuators, stepper, rows, rng)
        count = len(self._delay)
        whole, fraction = split_delay(self._delay, stepper.period)
        self._shift = acting_age(whole, fraction)
        self._uniform = len(set(self._shift)) == 1
        self._early = np.where(fraction > 0, fraction, whole > 0)  # the part of a step under the old force
        self.held = np.zeros((rows + self._shift.max(), count))
        late = self._responses(1 - self._early)
        self._drive = np.vstack([self._step - late, late])
        self._pairs = np.lib.stride_tricks.sliding_window_view(self.held.ravel(), 2 * count)[::count]
        self._last = np.zeros((1, count))

    def drive(self, start: int, stop: int) -> Array:
        return self._pairs[start:stop].dot(self._drive)  # type: ignore[no-any-return]

    def applied(self, start: int, stop: int) -> tuple[Array, Array]:
        old, new = self.held[start:stop], self.held[start + 1 : stop + 1]
        return np.where(self._early > 0, old, new), self._early * old + (1 - self._early) * new

    def _schedule(self, first: int, commands: Array, lost: Array | None) -> None:
        if lost is not None:
            newest = np.maximum.accumulate(np.where(lost, 0, np.arange(1, len(lost) + 1)))
            commands = np.vstack([self._last[-1], commands])[newest]
        self._last, row = commands, first - self.base
        if self._uniform:
            self.held[row + self.lookahead : row + self.lookahead + len(commands)] = commands
        else:
            for i, shift in enumerate(self._shift):
                self.held[row + shift : row + shift + len(commands), i] = commands[:, i]


class VaryingDelivery(Delivery):
    """A delay that jitters, steps or drifts: each arrival is an event. An overtaken command is void."""

    def __init__(
        self, actuators: Actuators, stepper: Stepper, rows: int, rng: Generator, env: simpy.Environment
    ) -> None:
        super().__init__(actuators, stepper, rows, rng)
        count = len(self._delay)
        self._env, self._mean = env, np.zeros_like(self.held)
        self._newest, self._force = [-1] * count, [0.0] * count
        self._switches: list[list[tuple[float, float, float]]] = [[] for _ in range(count)]

    def release(self, sample: int) -> None:
        super().release(sample)
        self._switches = [[(sample, 0.0, -force)] for force in self.held[sample - self.base].tolist()]

    def turn(self, rows: int) -> None:
        super().turn(rows)
        self._mean[:-rows] = self._mean[rows:]

    def drive(self, start: int, stop: int) -> Array:
        kicks = np.zeros((stop - start, self._stepper.size), dtype=complex)
        for i, switches in enumerate(self._switches):
            times, values, jumps = np.reshape(switches, (-1, 3)).T
            switches.clear()
            ends = np.maximum(np.ceil(times - _HAIR), self.base + start + 1)
            steps, rest = ends.astype(int) - 1 - self.base - start, np.maximum(ends - times, 0)
            np.add.at(kicks, steps, jumps[:, None] * self._stepper.response(i, rest, 1))
            latest = np.searchsorted(steps, np.arange(stop - start), side="right")
            self.held[start + 1 : stop + 1, i] = np.append(self.held[start, i], values)[latest]
            self._mean[start:stop, i] = self.held[start:stop, i] + np.bincount(steps, jumps * rest, stop - start)
        return np.asarray(self.held[start:stop] @ self._step + kicks.view(float))

    def applied(self, start: int, stop: int) -> tuple[Array, Array]:
        return self.held[start:stop], self._mean[start:stop]

    def _schedule(self, first: int, commands: Array, lost: Array | None) -> None:
        k, period = first + np.arange(len(commands)), self._stepper.period
        extra = self._actuators.added(k * period) + self._link.jitter * self._jitter.random(len(k))
        arrivals = k[:, None] + np.round((self._delay + extra[:, None]) / period, 10)
        for j in range(len(k)) if lost is None else np.flatnonzero(~lost).tolist():
            for i, time in enumerate(arrivals[j].tolist()):
                event = self._env.timeout(max(time - self._env.now - _HAIR - 1e-15 * time, 0))
                event.callbacks.append(partial(self._arrive, first + j, i, time, commands[j, i]))

    def _arrive(self, sample: int, i: int, time: float, value: float, _: simpy.Event) -> None:
        if sample > self._newest[i]:
            self._switches[i].append((time, value, value - self._force[i]))
            self._newest[i], self._force[i] = sample, value
