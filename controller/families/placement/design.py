"""From a model or a fit, measurements and a list of moves to a checked feedback law."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from controller.design import Design, Placement, Request
from controller.families.placement.methods import Method
from controller.families.placement.settings import PlacementSection, parse_pole
from controller.families.placement.targets import resolve
from controller.measurements import Measurements
from controller.setup import Setup
from receptance.assignment.place import known_poles
from receptance.assignment.problem import Problem, Receptance, Survey, full_state, pose
from receptance.errors import InputError, UncontrollableError
from receptance.feedback import Observer
from receptance.feedback.modal_observer import UnobservableError, modal_observer
from receptance.identify import ModalModel
from receptance.linear import Array, StateSpace
from receptance.linear.sampling import to_loop_delay
from receptance.linear.system import series
from receptance.modes import Modes
from receptance.modes.coordinates import Coordinates, MovedModes, moved_coordinates
from receptance.modes.realization import realize
from receptance.quantities import derivative_order
from receptance.schema import each, located
from receptance.structure import Structure


def design(method: Method, settings: PlacementSection, setup: Setup, measurements: Measurements) -> Design:
    """Pose the problem, solve it by `method`, and check the answer against the measurements."""
    frf = fit = None
    if settings.identified or measurements.settings.source != "synthetic":
        fit = measurements.fit(frf := measurements.frf)
    measurements.progress("Designing" if fit else "Measuring and designing", 0)
    if fit and settings.identified:
        placement = _on_fit(settings, setup, fit)
    else:
        placement = _on_model(settings, setup, Survey(fit.receptance if fit else measurements.served()))
    with located("design.move"):
        found = method(placement.problem, settings, placement.request.ranges, setup.seed)
        law = found.problem.checked(found.gain)
    placement = replace(
        placement, problem=found.problem, request=replace(placement.request, targets=found.problem.targets)
    )
    if fit:
        _check_band(placement.request, fit)  # a range has become a target
    details = {"method": settings.method, **found.details, "gain_norm": float(np.linalg.norm(law.gain @ law.mix))}
    return Design(law, setup, details, tuple(found.findings), placement, frf, fit)


def sensed(receptance: Receptance, setup: Setup) -> Receptance:
    """The response of what the sensors read, given that of their displacement."""
    if not setup.sensors:
        return full_state(receptance)
    orders = np.array([[derivative_order(sensor.quantity)] for sensor in setup.sensors])
    return lambda s: receptance(s) * s[:, None, None] ** orders


def _on_model(settings: PlacementSection, setup: Setup, survey: Survey) -> Placement:
    """With the nominal model's mode shapes."""
    if (structure := setup.structure) is None:
        raise InputError('the [structure] section is missing. Without it, set design.model = "identified".')
    reach = max(abs(parse_pole(move.pole or 0.0)) for move in settings.move)
    modes, real = known_poles(structure, max(move.mode or 1 for move in settings.move), reach)
    scope = f"The model has {len(modes.poles)} oscillating modes, which `vibrig modes` lists."
    request, B = resolve(settings.move, modes.poles, real, setup.nyquist_hz, scope), setup.actuators.directions
    try:
        moved = _moved(structure, modes, tuple(request.poles[request.poles.imag >= 0]), B.astype(float).tobytes())
    except UncontrollableError as error:
        with located(_entry(request, error.pole)):
            raise
    system = None
    if setup.sensors:
        model, (x, v) = realize(structure, B, _observed_hz(request, setup)), np.split(moved.mix, 2, axis=1)
        moved = replace(moved, mix=model.output(x, "displacement")[0] + model.output(v, "velocity")[0])
        system = StateSpace(model.A, model.B, *model.output(setup.sensors.places, setup.quantity))
    return Placement(_problem(settings, setup, request, moved, system, survey), request, modes.poles, survey)


def _on_fit(settings: PlacementSection, setup: Setup, fit: ModalModel) -> Placement:
    """With the fitted mode shapes, and no M, D or K."""
    low, high = fit.band_hz
    scope = f"The fit has {len(fit.poles)} modes between {low:.4g} and {high:.4g} Hz. Widen measurement.band_hz."
    request = resolve(settings.move, fit.poles, np.zeros(0), setup.nyquist_hz, scope)
    _check_band(request, fit)
    system, modes = fit.state_space(setup.quantity), request.mode[::2] - 1
    states, survey = (2 * modes[:, None] + [0, 1]).ravel(), Survey(fit.receptance)
    A, mix = system.A[np.ix_(states, states)], np.eye(len(system.A))[states]
    moved = MovedModes(A, system.B[states], mix, np.delete(fit.poles, modes))
    numbered = tuple(j for j, entry in enumerate(request.entry) if settings.move[entry].mode)
    return Placement(_problem(settings, setup, request, moved, system, survey), request, fit.poles, survey, numbered)


def _problem(
    settings: PlacementSection, setup: Setup, request: Request, moved: MovedModes, system: StateSpace | None, H: Survey
) -> Problem:
    """For modes that ``moved.mix`` takes from the full state, or from the state of a sensed `system`."""
    loop_delay, observer = to_loop_delay(setup.delay, setup.period), None
    if settings.delay is not None:
        with located("design.delay"):
            loop_delay = each(settings.delay, len(setup.delay), "actuator")
    if system:
        observer, mix = _observer(settings, setup, request, series(setup.actuators.dynamics, system), moved.mix)
        moved = replace(moved, mix=mix)
    response, actuators = sensed(H, setup), setup.actuators.dynamics
    return pose(request.poles, request.targets, moved, response, loop_delay, actuators, observer, settings.predictor)


def _observer(
    settings: PlacementSection, setup: Setup, request: Request, system: StateSpace, mix: Array
) -> tuple[Observer, Array]:
    """An observer of `system`, and its counterpart of `mix`, which reads that system's last states."""
    decay = settings.observer_speed * max(-request.targets.real.min(), 0.05 * np.abs(request.targets).max())
    mix, highest = np.pad(mix, ((0, 0), (len(system.A) - mix.shape[1], 0))), 2 * np.pi * _observed_hz(request, setup)
    try:
        return modal_observer(system, mix, derivative_order(setup.quantity), request.poles, decay, highest)
    except UnobservableError as error:
        raise UnobservableError(
            f"{_entry(request, error.pole)}: {error}: all sit on its nodes, or are too few for a "
            "repeated mode. `vibrig modes` shows where a sensor sees it best.",
            error.pole,
        ) from None


def _observed_hz(request: Request, setup: Setup) -> float:
    """The frequency up to which an observer follows the modes."""
    top = max(np.abs(request.poles).max(), np.abs(request.targets).max()) / (2 * np.pi)
    return float(min(30 * top, 0.8 * setup.nyquist_hz))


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


def _check_band(request: Request, fit: ModalModel) -> None:
    low, high = fit.band_hz
    for entry, *poles in zip(request.entry, request.poles, request.targets, strict=True):
        for what, pole in zip(("mode", "target"), poles, strict=True):
            if not low <= (hz := abs(pole) / (2 * np.pi)) <= high:
                raise InputError(
                    f"design.move[{entry + 1}]: the {what} at {hz:.4g} Hz lies outside the fitted band of "
                    f"{low:.4g} to {high:.4g} Hz. Widen measurement.band_hz."
                )
