"""What every family of controllers delivers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from controller.rig_model import RigModel
from controller.setup import Setup
from receptance.assignment.problem import Problem, Survey
from receptance.assignment.ranges import Range
from receptance.feedback import Feedback
from receptance.findings import Finding
from receptance.frf import FRF
from receptance.identify import ModalModel
from receptance.linear import Array, StateSpace
from receptance.structure import Structure
from receptance.structure.channels import Channels


@dataclass(frozen=True, eq=False)
class Request:
    """``poles[j]`` goes to ``targets[j]``, as entry ``entry[j]`` of the list asks. A pair lies side by side.

    ``mode[j]`` is the number of the oscillating mode, or 0 for a real pole. A target that is free in one of
    the `ranges` starts in its middle.
    """

    poles: Array
    targets: Array
    entry: Array
    mode: Array
    ranges: tuple[Range, ...] = ()


@dataclass(frozen=True, eq=False)
class Placement:
    """The `problem` that a pole placement solved for this `request`, on the samples of H in `survey`.

    `modes` are the oscillating poles of the model or the fit. `numbered` says which of the moved poles were picked by
    their number among a fit's modes.
    """

    problem: Problem
    request: Request
    modes: Array
    survey: Survey
    numbered: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Design:
    """A `law`, and what it was made from: the `setup`, and perhaps the `fit` of a measured `frf`.

    `details` names the method, what it optimised, and the value that it reached. `rig` is the model that the design
    was checked on, if it made one. `retuned` gives a tuned design again, for another RMS force.
    """

    law: Feedback
    setup: Setup
    details: dict[str, Any]
    findings: tuple[Finding, ...] = ()
    placement: Placement | None = None
    frf: FRF | None = None
    fit: ModalModel | None = None
    rig: RigModel | None = None
    retuned: "Callable[[float], Design] | None" = None

    @property
    def gains(self) -> tuple[Array, Array] | None:
        """F and G, where the law is a gain on the full state or on its prediction."""
        gain = None if self.setup.sensors else replace(self.law, predictor=None).static_gain
        if gain is None:
            return None
        G, F = np.split(gain.T, 2)
        return F, G

    def reduced_loop(self, structure: Structure, actuators: Channels) -> tuple[StateSpace, Feedback, Array] | None:
        """A small plant and law that have all the loop's roots but the other poles, which follow; if there are such.

        Only a pole placement on the full state is built to leave the other modes alone, and only on its own model.
        """
        model, B = self.setup.structure, self.setup.actuators
        if not (self.placement and model and not self.setup.sensors):
            return None
        if not (model.equals(structure) and np.array_equal(B.directions, actuators.directions)):
            return None
        problem = replace(self.placement.problem, law=self.law, actuators=actuators.dynamics)
        return *problem.reduced(), problem.kept
