"""A designed controller, taken from a result file for use elsewhere."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from controller.log.writer import check_free
from receptance.errors import InputError
from receptance.feedback import Feedback
from receptance.linear import Array, StateSpace
from receptance.python_control import python_control
from vibrig.verbs.c_program import Program
from vibrig.verbs.c_source import c_files, check_c_name
from vibrig.verbs.stored_law import StoredLaw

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
    _stored: StoredLaw | None = field(default=None, repr=False)

    def to_control(self) -> Any:
        """As a `control.StateSpace` from y to u. Add the delay, and close the loop with ``sign=+1``."""
        return python_control().ss(self.A, self.B, self.C, self.D, self.period)

    def save(self, path: str | Path, *, force: bool = False) -> None:
        """Write the attributes and a `convention` in words to a `.mat` or `.npz` file. `force` overwrites.

        `NAME.c` gives the law as C99, with the actuators' saturation, in `NAME.c` and `NAME.h`.
        """
        check_export(path := Path(path), force)
        values = {name: value for name, value in _attributes(self).items() if value is not None}
        if path.suffix == ".c":
            designed = _attributes(_controller(self._stored)) if self._stored else {}
            if not self._stored or not all(np.array_equal(value, designed[name]) for name, value in values.items()):
                raise InputError(
                    "this controller was changed after it was read, so it has no verdict. "
                    "Pass it to vibrig.design as `law`, and export that result."
                )
            write_exports(self._stored, [path], force)
            return
        matlab = path.suffix.lower() == ".mat"
        for key in [key for key, value in values.items() if isinstance(value, tuple)]:
            values[key] = np.array(values[key], dtype=object if matlab else str)  # a cell array in MATLAB
        values["convention"] = CONVENTION
        with open(path, "wb" if force else "xb") as file:
            if matlab:
                scipy.io.savemat(file, values, do_compression=True, oned_as="column")
            else:
                np.savez_compressed(file, **values)


def exported_files(path: Path) -> list[Path]:
    """All that an export to `path` writes."""
    return [path, path.with_suffix(".h")] if path.suffix == ".c" else [path]


def check_export(path: Path, force: bool) -> None:
    """Refuse a name that gives no format, or that may not be written."""
    if path.suffix == ".c":
        check_c_name(path)
    elif path.suffix.lower() not in (".mat", ".npz"):
        raise InputError(f"{path}: end the name in .mat, .npz or .c, to choose the format.")
    for file in exported_files(path):
        if os.path.lexists(file) and not (force or file.is_dir()):
            raise InputError(f"{file} exists. Pass --force to overwrite it, or choose another name.")
        check_free(file, force)


def write_exports(stored: StoredLaw, paths: Sequence[Path], force: bool, program: Program | None = None) -> list[str]:
    """Write to `paths`, which have passed `check_export`, and name the files. A law that is refused leaves none.

    C runs the given `program`, or else the law in double precision.
    """
    sources = {file: text for path in paths if path.suffix == ".c" for file, text in c_files(path, stored, program)}
    if others := [path for path in dict.fromkeys(paths) if path.suffix != ".c"]:
        controller = _controller(stored)
        for path in others:
            controller.save(path, force=force)
    for file, text in sources.items():
        with open(file, "w" if force else "x", encoding="ascii") as source:
            source.write(text)
    return [str(file) for path in dict.fromkeys(paths) for file in exported_files(path)]


def read_controller(result: str | Path) -> Controller:
    """The controller in a result file of `design`, `margin` or `run`.

    Raises
    ------
    InputError
        If the file holds no design, or one with an observer or predictor and no sample rate.
    """
    return _controller(StoredLaw.read(result))


def _attributes(controller: Controller) -> dict[str, Any]:
    return {f.name: getattr(controller, f.name) for f in fields(controller) if not f.name.startswith("_")}


def _controller(stored: StoredLaw) -> Controller:
    law, design, period = stored.law, stored.design, stored.period
    if not period and (law.observer or law.predictor):
        raise InputError(
            "a law with an observer or predictor is exported as it is sampled. Set run.sample_rate, and design again."
        )
    system = law.system if not period else _as_sampled(law, period)
    F, G = (None, None) if law.static_gain is None else (design.F, design.G)
    return Controller(
        **system.matrices,
        period=period,
        actuator_delay=stored.actuator_delay,
        F=F,
        G=G,
        quantity=design.quantity,
        sensors=tuple(design.sensors),
        actuators=tuple(design.actuators),
        stability=stored.verdict.stability,
        sensor_quantities=stored.sensor_quantities,
        sensor_units=stored.sensor_units,
        actuator_units=stored.actuator_units,
        _stored=stored,
    )


def _as_sampled(law: Feedback, period: float) -> StateSpace:
    sampled = law.sampled(period)
    if sampled.order * (sampled.order + (sensors := sampled.D.shape[1])) > MOST_ENTRIES:
        raise InputError(
            f"the law has {sampled.order:,} states and {sensors:,} inputs, too many to export. Lower run.sample_rate, "
            "or give [sensors]."
        )
    return sampled.state_space()
