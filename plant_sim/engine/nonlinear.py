"""Steps of a plant with nonlinear joints.

The linear part takes its exact step, and the joints add the exact response to their forces. Those are constant over
each of some substeps, and are solved for together with the motion that they cause.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from plant_sim.hardware.elements import Joint, Substep
from receptance.linear import Array, StateSpace
from receptance.linear.stepper import Stepper

FEWEST, MOST = 8, 512
"""Substeps in a step. Their number doubles until the joints' stiffness allows it."""
SOFT = 5e-3
"""That is when stiffness times a substep's compliance is below this: about 60 substeps in a cycle on that stiffness."""
SWEEPS, SETTLED = 30, 1e-9
"""Several joints are solved in turn, until their forces change by less than this share."""


@dataclass(frozen=True, eq=False)
class _Division:
    """A step in some substeps. A "motion" is each joint's stretch, and then each one's rate.

    `free` takes the state and the inputs to the motion at the end of each substep, without the joints' forces. `kernel`
    is what a force over one substep takes off that and each later motion, and `drive` what it adds to the next state.
    """

    free: Array
    kernel: Array
    drive: Array


class NonlinearSteps:
    """`motion` gives the `joints`' stretches and rates. Its inputs are the commands, the loads and their forces."""

    def __init__(self, stepper: Stepper, joints: list[Joint], motion: StateSpace, commands: int) -> None:
        self._stepper, self._elements, self._motion = stepper, [joint.element for joint in joints], motion
        self._commands, self._first = commands, motion.D.shape[1] - len(joints)
        self._reader = stepper.reader(motion.C)
        self._divisions: dict[int, _Division] = {}
        counts = FEWEST * 2 ** np.arange(int(np.log2(MOST / FEWEST)) + 1)
        given = [self._stepped(self._first + i, 1 / counts)[:, i] for i in range(len(joints))]
        self._compliances = list(zip(counts.tolist(), np.abs(given).T.tolist(), strict=True))
        self.first_contact: list[int | None] = [None] * len(joints)
        """For each joint, the first step in which it made a force."""
        self._steps = 0

    def start(self, state: Array, others: Array) -> None:
        """Fill in the joints' forces among the `others`, the inputs of the first sample that are no commands."""
        self._note_forces(state, np.zeros(self._commands), others, [0.0] * len(self._elements))

    def advance(self, rows: list[Array], held: Array, mean: Array, others: Array) -> None:
        """As `Stepper.advance`, and fill in the joints' forces among the `others`.

        `held` and `others` are the commands and the other inputs at each row, and `mean` the commands over each step.
        """
        count, direct, loads = len(self._elements), self._motion.D, slice(self._first - self._commands)
        for k, (state, following) in enumerate(pairwise(rows)):
            self._stepper.advance([state, following])
            start = state.view(float) @ self._reader + direct @ np.append(held[k], others[k])
            end = following.view(float) @ self._reader + direct @ np.append(held[k + 1], others[k + 1])
            if substeps := self._substeps(start.tolist(), end.tolist()):
                division = self._division(substeps)
                known = np.concatenate([state.view(float), mean[k], others[k, loads], others[k + 1, loads]])
                motion = (known @ division.free).reshape(substeps, 2 * count)
                # Within the step the inputs were taken as smooth. Its end is known exactly.
                motion += np.arange(1, substeps + 1)[:, None] / substeps * (end - motion[-1])
                forces = self._solved(division, start[:count].tolist(), motion)
                following += (forces.ravel() @ division.drive).view(complex)
                self._note_forces(following, held[k + 1], others[k + 1], forces[-1].tolist())
                for i in np.flatnonzero(forces.any(axis=0)):
                    self.first_contact[i] = self._steps if self.first_contact[i] is None else self.first_contact[i]
            self._steps += 1

    def _substeps(self, start: list[float], end: list[float]) -> int:
        """How many the step from one motion to the other needs; none if no joint can act in it."""
        count, stiffnesses = len(self._elements), []
        for i, element in enumerate(self._elements):
            overshoot = self._stepper.period * max(abs(start[count + i]), abs(end[count + i])) / 2
            stiffnesses.append(element.steepest(min(start[i], end[i]) - overshoot, max(start[i], end[i]) + overshoot))
        if all(stiffness is None for stiffness in stiffnesses):
            return 0
        for substeps, compliances in self._compliances:
            if all((k or 0) * c < SOFT for k, c in zip(stiffnesses, compliances, strict=True)):
                return int(substeps)
        return MOST

    def _solved(self, division: _Division, stretches: list[float], motion: Array) -> Array:
        """The forces, as (substep, joint). `motion` starts as the free one."""
        count, seconds = len(self._elements), self._stepper.period / len(motion)
        own, found = division.kernel[0].tolist(), np.zeros((len(motion), count))
        for j in range(len(motion)):
            left, forces = motion[j].tolist(), [0.0] * count
            for _ in range(SWEEPS if count > 1 else 1):
                settled = True
                for i, element in enumerate(self._elements):
                    compliance, mobility, before = own[i][i], own[count + i][i], forces[i]
                    end, rate = left[i] + compliance * before, left[count + i] + mobility * before
                    forces[i] = element.held(Substep(seconds, stretches[i], end, rate, compliance, mobility))
                    left = [value - row[i] * (forces[i] - before) for value, row in zip(left, own, strict=True)]
                    settled &= abs(forces[i] - before) <= SETTLED * abs(forces[i])
                if settled:
                    break
            if any(forces):
                found[j] = forces
                motion[j:] -= division.kernel[: len(motion) - j] @ found[j]
            stretches = left[:count]
        return found

    def _note_forces(self, state: Array, held: Array, others: Array, last: list[float]) -> None:
        """What a sensor feels at that instant, where the `last` substep had these forces."""
        count = len(self._elements)
        others[-count:] = last
        motion = (state.view(float) @ self._reader + self._motion.D @ np.append(held, others)).tolist()
        rigid = self._motion.D[:count, self._first :].diagonal() == 0  # else the force itself sets the stretch
        for i in np.flatnonzero(rigid):
            others[i - count] = self._elements[i].at_instant(motion[i], motion[count + i], last[i])

    def _stepped(self, column: int, durations: Array, order: int = 1) -> Array:
        """The motion from rest under a step or a ramp of this input, without its feedthrough."""
        return np.asarray(self._stepper.response(column, durations, order).view(float) @ self._reader)

    def _division(self, substeps: int) -> _Division:
        if substeps not in self._divisions:
            stepper, direct, ends = self._stepper, self._motion.D, np.arange(1, substeps + 1) / substeps
            steps = [self._stepped(i, ends) + direct[:, i] for i in range(direct.shape[1])]
            loads = range(self._commands, self._first)
            ramps = [self._stepped(i, ends, 2) / stepper.period + np.outer(ends, direct[:, i]) for i in loads]
            falling = [steps[i] - ramp for i, ramp in zip(loads, ramps, strict=True)]
            from_state = np.hstack([stepper.reader(self._motion.C, later) for later in ends])
            free = np.vstack([from_state, *(part.ravel() for part in (*steps[: self._commands], *falling, *ramps))])
            kernel = -np.diff(np.stack(steps[self._first :], axis=2), axis=0, prepend=0)
            reached = [stepper.response(i, ends, 1) for i in range(self._first, direct.shape[1])]
            drive = np.diff(np.stack(reached, axis=1), axis=0, prepend=0)[::-1]
            self._divisions[substeps] = _Division(free, kernel, drive.reshape(-1, stepper.size).copy().view(float))
        return self._divisions[substeps]
