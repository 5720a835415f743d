"""From a model, measurements and a list of moves to a checked feedback law."""

from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from controller.families.placement.methods import METHODS
from controller.families.placement.targets import Request, resolve
from controller.settings import DesignSection, parse_pole
from controller.setup import ORDER, Setup
from receptance.assignment.place import known_poles
from receptance.assignment.problem import Problem, Receptance, Survey, full_state
from receptance.errors import InputError, UncontrollableError
from receptance.feedback import Feedback, Predictor
from receptance.feedback.modal_observer import UnobservableError, modal_observer
from receptance.frf import FRF
from receptance.identify import ModalModel
from receptance.linear import Array, StateSpace
from receptance.modes import Coordinates, Modes, moved_coordinates
from receptance.modes.realization import realize
from receptance.schema import each, located
from receptance.structure import Structure


@dataclass(frozen=True, eq=False)
class Design:
    """The `law` that solves `problem`. `modes` are the model's oscillating poles, and `survey` the H used."""

    problem: Problem
    law: Feedback
    request: Request
    modes: Array
    survey: Survey
    notes: list[str]
    setup: Setup
    frf: FRF | None = None
    fit: ModalModel | None = None
    """The fit of `frf` that the measured H came from."""
    numbered: tuple[int, ...] = ()
    """Which of the moved poles were picked by their number among that fit's modes."""
    details: dict[str, float | str] = field(default_factory=dict)
    """The method, what it optimised, and the value that it reached."""

    @property
    def gains(self) -> tuple[Array, Array] | None:
        """F and G, where the full state is measured."""
        if self.law.observer:
            return None
        G, F = np.split((self.law.gain @ self.law.mix).T, 2)
        return F, G


def design(settings: DesignSection, setup: Setup, receptance: Receptance) -> Design:
    """Design with the nominal model's mode shapes and the measured `receptance`."""
    if setup.structure is None or setup.B is None:
        raise InputError('the [structure] section is missing. Without it, set design.model = "identified".')
    structure, survey = setup.structure, Survey(receptance)
    reach = max(abs(parse_pole(move.pole or 0.0)) for move in settings.move)
    modes, real = known_poles(structure, max(move.mode or 1 for move in settings.move), reach)
    scope = f"The model has {len(modes.poles)} oscillating modes, which `vibrig modes` lists."
    request = resolve(settings.move, modes.poles, real, nyquist_hz(setup), scope)
    try:
        upper = tuple(request.poles[request.poles.imag >= 0])
        moved = _moved(structure, modes, upper, setup.B.astype(float).tobytes())
    except UncontrollableError as error:
        with located(_entry(request, error.pole)):
            raise
    mix, system = moved.mix, None
    if setup.sensor_rows is not None:
        model = realize(structure, setup.B, observed_hz(request, setup))
        x, v = np.split(moved.mix, 2, axis=1)
        mix = model.output(x, "displacement")[0] + model.output(v, "velocity")[0]
        system = StateSpace(model.A, model.B, *model.output(setup.sensor_rows, setup.quantity))
    problem = pose(settings, setup, request, Predictor(moved.A, moved.Y.T @ setup.B), moved.kept, system, mix, survey)
    return solve(problem, settings, setup, request, modes.poles, survey)


def pose(
    settings: DesignSection,
    setup: Setup,
    request: Request,
    moved: Predictor,
    kept: Array,
    system: StateSpace | None,
    mix: Array,
    receptance: Receptance,
) -> Problem:
    """The problem for modes that `mix` takes from the full state, or from the state of a sensed `system`."""
    with located("design.delay"):
        given = None if settings.delay is None else each(settings.delay, len(setup.delay), "actuator")
    delay = setup.delay + (setup.period or 0) / 2 if given is None else given
    observer = None
    if system is not None:
        order, system = ORDER[setup.quantity], system.lagged(setup.lag)
        decay = settings.observer_speed * max(-request.targets.real.min(), 0.05 * np.abs(request.targets).max())
        mix = np.pad(mix, ((0, 0), (0, len(system.A) - mix.shape[1])))
        highest = 2 * np.pi * observed_hz(request, setup)
        try:
            observer, mix = modal_observer(system, mix, order, request.poles, decay, highest)
        except UnobservableError as error:
            raise UnobservableError(
                f"{_entry(request, error.pole)}: {error}: all sit on its nodes, or are too few for a "
                "repeated mode. `vibrig modes` shows where a sensor sees it best.",
                error.pole,
            ) from None
    law = Feedback(np.zeros(moved.B.T.shape), mix, delay, observer, moved if settings.predictor else None)
    return Problem(request.poles, request.targets, moved.A, moved.B, kept, law, sensed(receptance, setup), setup.lag)


def sensed(receptance: Receptance, setup: Setup) -> Receptance:
    """The response of what the sensors read, given that of their displacement."""
    if setup.quantity == "state":
        return full_state(receptance)
    return lambda s: receptance(s) * s[:, None, None] ** ORDER[setup.quantity]


def solve(
    problem: Problem, settings: DesignSection, setup: Setup, request: Request, modes: Array, survey: Survey
) -> Design:
    """Run the chosen method, and check its answer against the measurements."""
    with located("design.move"):
        found = METHODS[settings.method](problem, settings, request.ranges, setup.seed)
        law = found.problem.checked(found.gain)
    request = replace(request, targets=found.problem.targets)
    size = float(np.linalg.norm(law.gain @ law.mix))
    details = {"method": settings.method, **found.details, "gain_norm": size}
    return Design(found.problem, law, request, modes, survey, found.notes, setup, details=details)


def nyquist_hz(setup: Setup) -> float:
    return 0.5 / setup.period if setup.period else np.inf


def observed_hz(request: Request, setup: Setup) -> float:
    """The frequency up to which an observer follows the modes."""
    top = max(np.abs(request.poles).max(), np.abs(request.targets).max()) / (2 * np.pi)
    return float(min(30 * top, 0.8 * nyquist_hz(setup)))


@lru_cache(maxsize=1)
def _moved(structure: Structure, modes: Modes, poles: tuple[complex, ...], B: bytes) -> Coordinates:
    """The last answer is kept, since a sweep asks the same of the same model in every case."""
    return moved_coordinates(structure, modes, poles, np.frombuffer(B).reshape(structure.size, -1))


def _entry(request: Request, pole: complex | None) -> str:
    """The key of the last entry that moves `pole`."""
    if pole is None:
        return "design.move"
    distance = np.abs(request.poles - pole)
    return f"design.move[{request.entry[distance <= distance.min() + 1e-7 * abs(pole)].max() + 1}]"
