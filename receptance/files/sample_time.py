"""Telling a discrete-time model from a continuous one."""

from contextlib import suppress

import numpy as np
import scipy

from receptance.eigen.factor import dense
from receptance.errors import InputError
from receptance.files.matrices import load_matrix
from receptance.files.variables import Variables, home, last_name
from receptance.linear import Matrix

PERIOD_NAMES = "Ts", "period", "dt"
"""The most telling first: `period` may also be a mode's, and `dt` the step of a simulation."""
_RADIUS = 1.05  # a sampled model may be a little unstable
_GROWTH = 1e-6  # rounding moves the double zero of a rigid body by about 1e-8
_MOST_STATES = 1000  # whose eigenvalues take seconds
_MEND = "Give the continuous model, as from MATLAB's d2c."


def check_continuous(variables: Variables, name: str, A: Matrix, E: Matrix | None, *, second_order: bool) -> None:
    """Refuse the model whose A is the variable `name`, if its sample time or its eigenvalues say it is discrete."""
    stated = _sample_time(variables, name)
    if stated is None:
        if not second_order and _looks_sampled(A, E):
            raise InputError(
                f"{name or 'this'} looks like a discrete-time model: its eigenvalues lie within the unit circle, and "
                f"it would be unstable in continuous time. {_MEND} Storing Ts = 0 beside it overrides this guess."
            )
        return
    where, period = stated
    may_be_unrelated = second_order and period > 0  # a workspace may hold the controller's period too
    if period != 0 and (not may_be_unrelated or _looks_sampled(A, E)):
        raise InputError(
            f"{where} = {period:g} makes this a discrete-time model. {_MEND} If it is continuous, store Ts = 0."
        )


def _sample_time(variables: Variables, name: str) -> tuple[str, float] | None:
    """The variable that states it, and its value: 0 for continuous time, and −1 for an unspecified period."""
    ending = last_name(name)[1:]
    for key in (home(name) + word + end for end in (ending, "") for word in PERIOD_NAMES):
        if key in variables and variables[key].rank == 0:
            with suppress(InputError):  # None and NaN state nothing
                period = float(load_matrix(variables, key).values[0, 0])
                if period >= 0 or period == -1:
                    return key, period
    return None


def _looks_sampled(A: Matrix, E: Matrix | None) -> bool:
    if A.shape[0] > _MOST_STATES:
        return False
    poles = scipy.linalg.eigvals(dense(A), None if E is None else dense(E))
    poles = poles[np.isfinite(poles)]
    return bool((np.abs(poles) <= _RADIUS).all() and (poles.real > _GROWTH).any())
