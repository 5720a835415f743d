"""Designs that rest on a modal fit, and the FRFs that such a fit starts from."""

from dataclasses import replace

import numpy as np

from controller.families.placement.design import Design, design, nyquist_hz, pose, solve
from controller.families.placement.targets import Request, resolve
from controller.settings import DesignSection
from controller.setup import Setup
from receptance.assignment.problem import Receptance, Survey
from receptance.errors import InputError, ShapeError
from receptance.feedback import Predictor
from receptance.frf import FRF
from receptance.identify import ModalModel


def design_from_fit(settings: DesignSection, setup: Setup, frf: FRF, fit: ModalModel) -> Design:
    """Design with the fitted H, and with the nominal model's mode shapes or else the fitted ones."""
    if settings.model == "nominal":
        found = design(settings, setup, fit.receptance)
        _check_band(found.request, fit)
        return replace(found, frf=frf, fit=fit)
    low, high = fit.band_hz
    scope = f"The fit has {len(fit.poles)} modes between {low:.4g} and {high:.4g} Hz. Widen measurement.band_hz."
    request = resolve(settings.move, fit.poles, np.zeros(0), nyquist_hz(setup), scope)
    _check_band(request, fit)
    system, modes = fit.state_space(setup.quantity), request.mode[::2] - 1
    states, survey = (2 * modes[:, None] + [0, 1]).ravel(), Survey(fit.receptance)
    moved = Predictor(system.A[np.ix_(states, states)], system.B[states])
    mix = np.eye(len(system.A))[states]
    problem = pose(settings, setup, request, moved, np.delete(fit.poles, modes), system, mix, survey)
    found = solve(problem, settings, setup, request, fit.poles, survey)
    _check_band(found.request, fit)  # a range has become a target
    numbered = tuple(j for j, entry in enumerate(request.entry) if settings.move[entry].mode)
    return replace(found, frf=frf, fit=fit, numbered=numbered)


def swept(receptance: Receptance, setup: Setup, band_hz: tuple[float, float]) -> FRF:
    """The FRF that a plant serves along the imaginary axis."""
    lines = np.geomspace(max(band_hz[0], band_hz[1] / 1000), band_hz[1], 800)
    return FRF(lines, receptance(2j * np.pi * lines), outputs=setup.sensor_names, inputs=setup.actuator_names)


def matched(frf: FRF, setup: Setup) -> FRF:
    """The functions of a measured file that belong to the scenario's sensors and actuators, in their order."""
    rows, columns = _places(frf.outputs, setup.sensor_names), _places(frf.inputs, setup.actuator_names)
    notes, shape = list(frf.notes), (setup.outputs, len(setup.delay))
    if rows is None or columns is None:
        if frf.H.shape[1:] != shape:
            raise ShapeError(
                f"it has {frf.H.shape[1]} outputs {list(frf.outputs)} and {frf.H.shape[2]} inputs {list(frf.inputs)}, "
                f"but the scenario has {shape[0]} sensors and {shape[1]} actuators. List the same DOFs in both."
            )
        rows, columns = rows or list(range(shape[0])), columns or list(range(shape[1]))
        notes.append("The file does not name the scenario's DOFs, so its functions are taken in their order.")
    H, variance = (None if x is None else x[:, rows][:, :, columns] for x in (frf.H, frf.variance))
    assert H is not None
    coherence = None if frf.coherence is None else frf.coherence[:, rows]
    return FRF(
        frf.frequency_hz, H, variance, coherence, setup.sensor_names, setup.actuator_names, frf.quantity, tuple(notes)
    )


def _places(labels: tuple[str, ...], wanted: tuple[str, ...]) -> list[int] | None:
    """Where each wanted DOF is among a file's labels. A bare number is a node with one direction."""
    found = [[i for i, label in enumerate(labels) if name in (label, label.rstrip("RXYZ"))] for name in wanted]
    return [places[0] for places in found] if all(len(places) == 1 for places in found) else None


def _check_band(request: Request, fit: ModalModel) -> None:
    low, high = fit.band_hz
    for entry, *poles in zip(request.entry, request.poles, request.targets, strict=True):
        for what, pole in zip(("mode", "target"), poles, strict=True):
            if not low <= (hz := abs(pole) / (2 * np.pi)) <= high:
                raise InputError(
                    f"design.move[{entry + 1}]: the {what} at {hz:.4g} Hz lies outside the fitted band of "
                    f"{low:.4g} to {high:.4g} Hz. Widen measurement.band_hz."
                )
