"""A designed controller, taken from a result file for use elsewhere."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from controller.log.writer import check_free
from receptance.errors import InputError
from receptance.feedback import Feedback, Observer, Predictor
from receptance.linear import Array, StateSpace
from receptance.linear.sampling import to_hardware_delay
from receptance.python_control import python_control
from receptance.quantities import channel_unit
from vibrig.results import layout
from vibrig.results.reading import Result, open_result

MOST_ENTRIES = 100_000_000
CONVENTION = (
    "u[k] = C z[k] + D y[k], then z[k+1] = A z[k] + B y[k], from z[0] = 0. Do not negate u: the structure is "
    "M x'' + Damping x' + K x = Placement u. y[k] holds the sensors at time k*period in sensor_units, or "
    "[x; x'] in SI units if quantity is 'state'. u[k], in actuator_units, acts from k*period + actuator_delay for one "
    "period. That delay and the dynamics of the actuators and sensors belong to the hardware, and are not in these "
    "matrices. If F and G are given, u = F'*x' + G'*x is the same law. "
    "A period of 0 means continuous time."
)


@dataclass(frozen=True, eq=False)
class Controller:
    """``u[k] = C z[k] + D y[k]`` and ``z[k+1] = A z[k] + B y[k]``, from ``z[0] = 0``. u is not negated.

    Attributes
    ----------
    A, B, C, D : ndarray
        The state z holds the observer and then the past commands, or a user's own states. A plain gain has none.
    period : float
        The sample period in s, or 0 for a law that was judged without one. That law is continuous: ``z' = A z + B y``.
    actuator_delay : ndarray
        For each actuator, the time from a sample to the start of its command that the design expects of the
        hardware. It is not in the matrices.
    F, G : (n, m) ndarray or None
        ``u = Fᵀx' + Gᵀx``, where that is the whole law.
    quantity : str
        What y is: the sensors' one quantity, such as "acceleration"; or "mixed"; or "state" for ``[x; x']``.
    sensors, actuators : tuple of str
        Their names, or else their DOFs or numbers. For the state, the model's labels if any.
    stability : str
        The design's verdict: "stable", "unstable" or "undecided".
    sensor_quantities, sensor_units, actuator_units : tuple of str
        Of each sensor, and of each command. y is what comes out of the sensors' dynamics, and u what goes into the
        actuators': neither is in the matrices.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    period: float
    actuator_delay: Array
    F: Array | None
    G: Array | None
    quantity: str
    sensors: tuple[str, ...]
    actuators: tuple[str, ...]
    stability: str
    sensor_quantities: tuple[str, ...] = ()
    sensor_units: tuple[str, ...] = ()
    actuator_units: tuple[str, ...] = ()

    def to_control(self) -> Any:
        """As a `control.StateSpace` from y to u. Add the delay, and close the loop with ``sign=+1``."""
        return python_control().ss(self.A, self.B, self.C, self.D, self.period)

    def save(self, path: str | Path, *, force: bool = False) -> None:
        """Write the attributes and a `convention` in words to a `.mat` or `.npz` file. `force` overwrites."""
        check_export(path := Path(path), force)
        values = {f.name: value for f in fields(self) if (value := getattr(self, f.name)) is not None}
        matlab = path.suffix.lower() == ".mat"
        for key in [key for key, value in values.items() if isinstance(value, tuple)]:
            values[key] = np.array(values[key], dtype=object if matlab else str)  # a cell array in MATLAB
        values["convention"] = CONVENTION
        with open(path, "wb" if force else "xb") as file:
            if matlab:
                scipy.io.savemat(file, values, do_compression=True, oned_as="column")
            else:
                np.savez_compressed(file, **values)


def check_export(path: Path, force: bool) -> None:
    """Refuse a name that gives no format, or that may not be written."""
    if path.suffix.lower() not in (".mat", ".npz"):
        raise InputError(f"{path}: end the name in .mat or .npz, to choose the format.")
    if path.is_file() and not force:
        raise InputError(f"{path} exists. Pass --force to overwrite it, or choose another name.")
    check_free(path, force)


def read_controller(result: str | Path) -> Controller:
    """The controller in a result file of `design`, `margin` or `run`.

    Raises
    ------
    InputError
        If the file holds no design, or one with an observer or predictor and no sample rate.
    """
    with open_result(Path(result)) as file:
        if layout.Design not in file or layout.Verdict not in file:
            raise InputError(f"{result} holds no design. Use a result of design, margin or run.")
        design, stability = file[layout.Design], file[layout.Verdict].stability
        about = _channels(file, design)
    law, period = _feedback(design), float(design.period or 0)
    if not period and (law.observer or law.predictor):
        raise InputError(
            "a law with an observer or predictor is exported as it is sampled. Set run.sample_rate, and design again."
        )
    system = law.system if not period else _as_sampled(law, period)
    F, G = (None, None) if law.static_gain is None else (design.F, design.G)
    names, delay = (tuple(design.sensors), tuple(design.actuators)), to_hardware_delay(law.loop_delay, period)
    return Controller(
        system.A, system.B, system.C, system.D, period, delay, F, G, design.quantity, *names, stability, *about
    )


def _channels(file: Result, design: layout.Design) -> list[tuple[str, ...]]:
    """The sensors' quantities and units, and the actuators' units. A file that lists none has only SI units."""
    if layout.Channels in file:
        stored = file[layout.Channels]
        lists = (stored.sensors, "quantity"), (stored.sensors, "unit"), (stored.actuators, "unit")
        return [tuple(channel[key] for channel in channels) for channels, key in lists]
    quantities = (design.quantity,) * len(design.sensors) if design.quantity != "state" else ()
    return [quantities, tuple(map(channel_unit, quantities)), ("N",) * len(design.actuators)]


def _feedback(design: layout.Design) -> Feedback:
    if own := design.controller:
        return Feedback.from_system(StateSpace(own.A, own.B, own.C, own.D), own.period or 0, design.delay)
    assert design.gain is not None and design.mix is not None  # noqa: PT018
    observer = predictor = None
    if stored := design.observer:
        model = StateSpace(stored.A, stored.B, stored.C, stored.D)
        observer = Observer(model, stored.process_noise, stored.sensor_noise)
    if design.predictor:
        predictor = Predictor(design.predictor.A, design.predictor.B)
    return Feedback(design.gain, design.mix, design.delay, observer, predictor)


def _as_sampled(law: Feedback, period: float) -> StateSpace:
    sampled = law.sampled(period)
    if sampled.order * (sampled.order + (sensors := sampled.D.shape[1])) > MOST_ENTRIES:
        raise InputError(
            f"the law has {sampled.order:,} states and {sensors:,} inputs, too many to export. Lower run.sample_rate, "
            "or give [sensors]."
        )
    return sampled.state_space()
