"""Reading mode shapes with their frequencies and damping."""

from receptance.errors import InputError
from receptance.files import result, uff
from receptance.files.formats import find_variables
from receptance.files.mode_arrays import array_modes
from receptance.files.mode_set import ModeSet, assemble_modes
from receptance.files.mode_uff import uff_modes
from receptance.files.source import PathLike, reading

__all__ = ["ModeSet", "NoModesError", "read_modes"]


class NoModesError(InputError):
    """The file holds no mode shapes. It may hold FRFs."""


def read_modes(path: PathLike, variable: str | None = None) -> ModeSet:
    """Read normal modes from UFF 55 or 2414, or from MATLAB, NumPy or HDF5 arrays.

    Parameters
    ----------
    path
        The file, whose format is recognised by its content.
    variable
        The shapes, or the struct or group that holds them, where the file has several.

    Returns
    -------
    ModeSet
        Show its `notes` to the user: they hold every assumption that was made.

    Raises
    ------
    NoModesError
        If the file holds no mode shapes, holds FRFs beside them, or is a result of vibrig's.
    InputError
        If the file is damaged or ambiguous, or its modes are not real.
    """
    with reading(path) as source:
        if result.recognise(source):
            raise NoModesError("it is a result of vibrig's, not a file of mode shapes.")
        if uff.recognise(source):
            if variable:
                raise InputError(f"a UFF file has no variables. Leave out {variable!r}.")
            found = uff_modes(source)
        else:
            found = array_modes(find_variables(source), variable)
        if found is None:
            raise NoModesError(
                "it holds no mode shapes: UFF dataset 55 or 2414, or an array such as Phi with no FRF beside it. "
                "Name any other array of shapes as FILE:VARIABLE."
            )
        return assemble_modes(found)
