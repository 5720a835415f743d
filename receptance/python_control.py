"""Structures, FRFs and controllers to and from python-control, which is the optional extra `control`."""

import sys
from typing import Any, cast

import numpy as np
import scipy

from receptance.eigen.factor import dense
from receptance.errors import InputError, ShapeError
from receptance.feedback.given import GivenController
from receptance.files import second_order_form
from receptance.frf import FRF
from receptance.linear import Array, Matrix
from receptance.modes.realization import realize
from receptance.quantities import derivative_order
from receptance.structure import Structure, force_directions


def python_control() -> Any:
    """The package."""
    try:
        import control
    except ImportError:
        raise InputError("this needs python-control. Install it with: pip install 'vibrig[control]'") from None
    return control


def structure_to_control(
    structure: Structure,
    B: Matrix,
    sensors: Matrix | None = None,
    *,
    quantity: str = "displacement",
    highest_hz: float | None = None,
) -> Any:
    """The structure as a `control.StateSpace`, from the forces ``B u`` to the sensors.

    Parameters
    ----------
    structure : Structure
        Up to 600 DOFs and with a regular M, the state is ``[x; x']``. Otherwise it is modal.
    B : (n, m) array_like
    sensors : (p, n) array_like, optional
        By default the outputs are ``[x; x']``.
    quantity : {"displacement", "velocity", "acceleration"}
        What the `sensors` read.
    highest_hz : float, optional
        Needed above 600 DOFs, where the modes up to here are kept and two states for each force stand
        for the others.

    Raises
    ------
    InputError
        For mismatched shapes, or if a large model has too many modes below `highest_hz`.
    """
    B, n, order = force_directions(structure, B), structure.size, derivative_order(quantity)
    if sensors is None:
        readings = [(scipy.sparse.eye_array(n, format="csr"), k) for k in (0, 1)]
    elif (rows := np.atleast_2d(dense(sensors))).shape[1:] == (n,):
        readings = [(force_directions(structure, rows.T).T, order)]
    else:
        raise ShapeError(f"sensors must have one column for each of the {n} DOFs, but its shape is {rows.shape}")
    M, small = structure.M, isinstance(structure.M, np.ndarray)
    root = np.sqrt(np.abs(M.diagonal()))
    if small and root.all() and np.linalg.cond(M / root / root[:, None]) < 1e6:
        acceleration, pushed = np.hsplit(np.linalg.solve(M, np.hstack([-structure.K, -structure.D, B])), [2 * n])
        A, inputs = np.vstack([np.eye(n, 2 * n, n), acceleration]), np.vstack([0 * B, pushed])
        motion = [(np.eye(n, 2 * n), 0 * B), (A[:n], 0 * B), (acceleration, pushed)]
        outputs = [(rows @ motion[k][0], rows @ motion[k][1]) for rows, k in readings]
    else:
        if highest_hz is None and not small:
            raise InputError(f"a model of {n:,} DOFs keeps only its lower modes. Give highest_hz")
        model = realize(structure, B, np.inf if highest_hz is None else highest_hz)
        if model.cutoff_hz and highest_hz and model.cutoff_hz < highest_hz:
            raise InputError(f"only the modes up to {model.cutoff_hz:.4g} Hz can be kept. Lower highest_hz")
        systems = [model.output({k: rows}) for rows, k in readings]
        A, inputs, outputs = model.A, model.B, [(system.C, system.D) for system in systems]
    return python_control().ss(A, inputs, *map(np.vstack, zip(*outputs, strict=True)), 0)


def structure_from_control(system: Any) -> tuple[Structure, Array, Array]:
    """The structure in a continuous `control.StateSpace` whose state is displacements and velocities.

    Returns
    -------
    structure : Structure
        Its mass matrix is the identity.
    B : (n, m) ndarray
    C : (p, 2n) ndarray
        ``y = C [x; x']``.

    Raises
    ------
    InputError
        If the system is sampled, has a feedthrough, or is not in second-order block form.
    """
    _check(system, "StateSpace")
    if system.isdtime(strict=True):
        raise InputError("the system is sampled. Give it in continuous time")
    if system.D.any():
        raise InputError("the feedthrough D is not zero. The outputs must be displacements or velocities")
    M, D, K, B, C = second_order_form(system.A, system.B, system.C)
    return Structure.from_matrices(M, K, D), B, C


def frf_to_control(frf: FRF) -> Any:
    """The receptances as a `control.FrequencyResponseData`, in m/N over rad/s, with the channels' names."""
    channels = {"outputs": frf.outputs, "inputs": frf.inputs}
    names = {
        key: [name.replace(".", "_") for name in given]  # there a dot parts a system from its signal
        for key, given in channels.items()
        if given and all(given) and len(set(given)) == len(given)
    }
    return python_control().frd(np.moveaxis(frf.H, 0, -1), 2 * np.pi * frf.frequency_hz, **names)


def frf_from_control(data: Any, *, quantity: str = "displacement") -> FRF:
    """The FRF in a `control.FrequencyResponseData` that runs from force to `quantity`, in SI units.

    The result is a receptance, so a mobility or an accelerance loses its line at 0 Hz.
    """
    _check(data, "FrequencyResponseData")
    order, (omega, lines) = derivative_order(quantity), np.unique(data.omega, return_index=True)
    H = np.moveaxis(data.frdata, -1, 0)[lines]
    if not (np.isfinite(H).all() and np.isfinite(omega).all() and omega[0] >= 0):
        raise InputError("the responses must be finite, and the frequencies finite and not negative")
    kept = (omega > 0) | (order == 0)
    return FRF(
        omega[kept] / (2 * np.pi),
        H[kept] / (1j * omega[kept, None, None]) ** order,
        outputs=tuple(data.output_labels),
        inputs=tuple(data.input_labels),
        quantity=quantity,
    )


def given_controller(law: object) -> GivenController | None:
    """`law` as a linear controller, or None if it is a function of the user's.

    It may be python-control's, or have A, B, C, D and either `dt` as SciPy's or `period` as an export.
    """
    control, system = sys.modules.get("control"), cast(Any, law)
    if control and isinstance(law, getattr(control, "LTI", ())):
        try:
            system = control.ss(law)
        except (TypeError, ValueError, NotImplementedError) as error:
            raise InputError(f"python-control cannot make a StateSpace of it: {error}") from None
        if system.dt is None and system.nstates:
            raise InputError("its time base is unspecified. Give dt: the sample period, or 0 for continuous time.")
    elif callable(law):
        return None
    try:
        period = system.dt if hasattr(system, "dt") else system.period
        matrices = {name: getattr(system, name) for name in "ABCD"}
    except AttributeError:
        raise InputError(f"expected a function or a state-space system, not a {type(law).__name__}.") from None
    return GivenController(matrices, None if period is True else period or 0.0, getattr(law, "actuator_delay", None))


def _check(value: object, kind: str) -> None:
    if not isinstance(value, getattr(python_control(), kind)):
        raise InputError(f"expected a control.{kind}, not a {type(value).__name__}")
