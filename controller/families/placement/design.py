"""From a model or a fit, measurements and a list of moves to a checked feedback law."""

from contextlib import suppress

from controller.design import Design
from controller.families.placement.basis import on_fit, on_model
from controller.families.placement.methods import Method
from controller.families.placement.repair import repaired
from controller.families.placement.settings import PlacementSection
from controller.families.placement.solution import Solver
from controller.measurements import Measurements
from controller.rig_model import RigModel
from controller.setup import Setup
from receptance.assignment.problem import Survey
from receptance.errors import UncontrollableError
from receptance.feedback.modal_observer import UnobservableError


def design(method: Method, settings: PlacementSection, setup: Setup, measurements: Measurements) -> Design:
    """Pose the problem, solve it by `method`, check the answer against the measurements, and mend it if need be."""
    frf = fit = None
    if settings.identified or measurements.settings.source != "synthetic":
        fit = measurements.fit(frf := measurements.frf)
    measurements.progress("Designing" if fit else "Measuring and designing", 0)
    solver = Solver(method, measurements, Survey(fit.receptance if fit else measurements.served()), frf, fit)
    rig = RigModel(measurements, None, frf, fit, settings.identified) if setup.sensors else None
    basis = on_fit(settings, setup, fit, rig.system) if rig and fit and rig.identified else on_model(settings, setup)
    try:
        first = solver.solved(settings, basis, rig)
    except UnobservableError:  # of a repeated mode, the sensors may see another shape that the actuators move
        with suppress(UncontrollableError):
            basis = basis if settings.identified else on_model(settings, setup, as_seen=True)
        first = solver.solved(settings, basis, rig)
    return repaired(first, solver, settings, basis)
