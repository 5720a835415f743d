"""What the controller checks before it sends a command. docs/safety.md gives the rules."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from math import inf

import numpy as np
import scipy

from controller.growth import Growth
from controller.setup import Setup
from plant_sim.protocol import WATCHED_DOFS, Message, ProtocolError, field
from receptance.errors import DesignError, InputError
from receptance.findings import Finding
from receptance.linear import Array, Matrix
from receptance.structure.places import widened

LOG_PATIENCE_SECONDS = 2.0
"""A limit that rests on the rig's log ends the run if that is this far behind, in the run's time and the wall's."""

DETERMINED = 1 - 1e-9
"""The sensors determine a DOF if this share of it lies in the span of their rows: all, but for rounding."""


class Fault(DesignError):
    """The run must end. `status` is the word for it in the result."""

    def __init__(self, reason: str, status: str = "aborted") -> None:
        super().__init__(reason)
        self.status = status


class Guard:
    """Checks one run, and raises `Fault` to end it. A limit that the rig cannot show is refused at once.

    A simulated plant applies the limits itself, to its true motion. Its commands need only be finite.
    """

    def __init__(self, setup: Setup, description: Message, request: Message) -> None:
        limits, self._period = setup.limits, 1 / request["sample_rate"]
        self._setup, self._active = setup, not limits.left_to_plant
        self._saturation = limits.saturation if self._active else None
        self._force = limits.force if self._active else np.full(len(limits.force), inf)
        self._harmless = float(limits.ceiling.min()) if self._active else inf
        self._displacement = limits.displacement if self._active else inf
        self._growth = Growth(self._period)
        self._clipped = False
        self._logged, self._logged_at = 0, inf

        self.record: list[int] = request["record"]
        """The DOFs that the rig must log."""
        self._sensed: _Sensed | None = None
        self._reads_log = False
        if self._displacement < inf:
            if "displacement" in description["logs"]:
                dofs = len(setup.dofs) if setup.dofs else description.get("dofs", 0)
                self.record = self.record or list(range(min(dofs, WATCHED_DOFS)))
                self._reads_log = bool(self.record)
            if setup.sensors or setup.outputs <= WATCHED_DOFS or not self._reads_log:
                self._sensed = _sensed(setup)
            if not (self._sensed or self._reads_log):
                raise InputError(_unseen(setup))

    @property
    def reads_sensors(self) -> bool:
        """Whether it must see each sample whole, before that sample's command is sent."""
        return self._sensed is not None

    def findings(self) -> Iterator[Finding]:
        """Where run.displacement_limit holds less well than at every DOF and before every command."""
        dofs, sensed = self._setup.dofs, len(self._sensed.names) if self._sensed else 0
        if self._displacement < inf and not (dofs and sensed == len(dofs)):
            ways = [f"at {_dofs(sensed)} by the sensors"] if sensed else []
            if self._reads_log:
                ways.append(f"at {_dofs(len(self.record))} by the rig's log, which comes about 0.1 s late")
            yield Finding("limit_in_part", "caution", f"run.displacement_limit is watched only {', and '.join(ways)}.")

    def check_samples(self, first: int, samples: Array, inputs: Array | None) -> None:
        """Check the samples from number `first` on. `inputs` is what a feedback reads of them, or None without one."""
        if not self._active:
            return
        if not (peak := _peak(samples)) < inf:
            row, _ = _first_beyond(samples, np.finfo(float).max)
            raise Fault(f"the plant sent a sample that was not finite {self._at(first + row)}")
        if self._sensed:
            if peak * self._sensed.gain > self._displacement:
                self._check_displacement(first, self._sensed.displacement(samples), self._sensed.names)
        elif self._reads_log:
            self._await_log(first)
        if inputs is None:
            return
        if grown := self._growth.factor(inputs, peak if inputs is samples else _peak(inputs), self._clipped):
            steady = f"the response grew steadily, {grown[0]:.3g} times in {grown[1] * self._period:.3g} s,"
            raise Fault(f"{steady} and was stopped {self._at(first + len(inputs) - 1)}", "diverged")

    def check_log(self, log: Message) -> None:
        """Check the next `log` message."""
        if self._reads_log and "displacement" in log:
            x = log["displacement"]
            if type(x) is not np.ndarray or x.shape[1:] != (len(self.record),):
                raise ProtocolError(f"the plant's 'displacement' must have rows of shape {(len(self.record),)}")
            if len(x):
                first = field(log, "first", int)
                self._check_displacement(first, x, [str(dof + 1) for dof in self.record])
                self._logged, self._logged_at = first + len(x), time.monotonic()

    def passed(self, first: int, commands: Array) -> Array:
        """The commands from number `first` on, as they may be sent."""
        if (peak := _peak(commands)) < self._harmless:
            return commands
        if not peak < inf:
            row, _ = _first_beyond(commands, np.finfo(float).max)
            raise Fault(f"a command was not finite {self._at(first + row)}")
        if self._saturation is not None:
            self._clipped = self._clipped or bool((np.abs(commands) > self._saturation).any())
            commands = np.minimum(np.maximum(commands, -self._saturation), self._saturation)
        if (np.abs(commands) > self._force).any():
            row, i = _first_beyond(commands, self._force)
            force = f"{commands[row, i]:.4g} {self._setup.actuators[i].unit}"
            raise Fault(f"actuator {i + 1} would have passed run.force_limit with {force} {self._at(first + row)}")
        return commands

    def _check_displacement(self, first: int, x: Array, names: list[str]) -> None:
        if not _peak(x) <= self._displacement:
            row, i = _first_beyond(x, self._displacement)
            raise Fault(f"DOF {names[i]} passed run.displacement_limit with {x[row, i]:.4g} m {self._at(first + row)}")

    def _await_log(self, sample: int) -> None:
        self._logged_at = min(self._logged_at, now := time.monotonic())
        if min((sample - self._logged) * self._period, now - self._logged_at) > LOG_PATIENCE_SECONDS:
            raise Fault(f"run.displacement_limit rests on the plant's log, which stopped {self._at(self._logged)}")

    def _at(self, sample: int) -> str:
        return f"at {sample * self._period:.6g} s"


@dataclass(frozen=True, eq=False)
class _Sensed:
    """The DOFs that a sample determines: its first columns, or else its product with `weights`.

    No displacement is more than `gain` times the largest reading.
    """

    names: list[str]
    weights: Matrix | None = None
    gain: float = 1.0

    def displacement(self, samples: Array) -> Array:
        return samples[:, : len(self.names)] if self.weights is None else np.asarray(samples @ self.weights)


def _sensed(setup: Setup) -> _Sensed | None:
    sensors, dofs = setup.sensors, setup.dofs
    if not sensors:
        assert dofs is not None
        names, rows = [str(dof + 1) for dof in range(len(dofs))], scipy.sparse.csr_array(dofs.rows)
        if (rows != scipy.sparse.eye_array(*rows.shape)).nnz == 0:
            return _Sensed(names)
        return _weighted(names, widened(rows, rows.shape[1]).T)
    # The dynamics of any other sensor could hide a displacement.
    telling = ("displacement", "drift") if dofs else ("displacement",)
    usable = np.flatnonzero([c.quantity in telling and not len(c.dynamics.A) for c in sensors])
    if not len(usable):
        return None
    metres = scipy.sparse.diags_array(1 / sensors.signed_gains, format="csc")[:, usable]
    if all(sensors[i].label and sensors[i].quantity == "displacement" for i in usable):
        return _weighted([sensors.labels[i] for i in usable], metres)
    assert dofs is not None
    rows, places = scipy.sparse.csr_array(sensors.places)[usable], scipy.sparse.csr_array(dofs.rows)
    touched = np.unique(rows.indices)
    near = np.unique(places[:, touched].nonzero()[0])
    C, wanted = rows[:, touched].toarray(), places[near]
    weights = wanted[:, touched] @ np.linalg.pinv(C)
    known = np.linalg.norm(weights @ C, axis=1) > DETERMINED * scipy.sparse.linalg.norm(wanted, axis=1)
    return _weighted([str(dof + 1) for dof in near[known]], metres @ weights[known].T) if known.any() else None


def _weighted(names: list[str], weights: Matrix) -> _Sensed:
    return _Sensed(names, weights, float(abs(weights).sum(axis=0).max()))


def _unseen(setup: Setup) -> str:
    if setup.sensors and any(len(sensor.dynamics.A) for sensor in setup.sensors):
        cause = "its sensors have dynamics"
    elif setup.quantity == "displacement":
        cause = "the rows of sensors.matrix determine the displacement of no single DOF"
    else:
        cause = f"its sensors read {' and '.join(dict.fromkeys(sensor.quantity for sensor in setup.sensors or ()))}"
    return (
        f"run.displacement_limit cannot be enforced on this rig: {cause}, and it logs no displacement. "
        "Use displacement sensors at DOFs, or remove the key and give the rig a limit of its own."
    )


def _dofs(count: int) -> str:
    return "1 DOF" if count == 1 else f"{count} DOFs"


def _peak(values: Array) -> float:
    """The largest size, or NaN if there is one. On a small block `argmax` is three times as fast as `max`."""
    sizes = np.abs(values)
    return sizes.item(sizes.argmax())  # type: ignore[no-any-return]


def _first_beyond(values: Array, limit: float | Array) -> tuple[int, int]:
    """The row and column of the first value that is beyond ±`limit`, or NaN."""
    row, column = np.argwhere(~(np.abs(values) <= limit))[0]
    return int(row), int(column)
