"""Measured frequency response functions."""

from dataclasses import dataclass

from receptance.linear import Array


@dataclass(frozen=True, eq=False)
class FRF:
    """Receptances on lines of real frequency.

    Attributes
    ----------
    frequency_hz
        The lines.
    H
        The receptance, as (line, output, input).
    variance
        The variance of each complex `H`.
    coherence
        As (line, output).
    outputs, inputs
        The names of the channels.
    quantity
        What the sensors measured: displacement, velocity or acceleration. `H` is a receptance in any case.
    notes
        Assumptions and warnings for the user.
    """

    frequency_hz: Array
    H: Array
    variance: Array | None = None
    coherence: Array | None = None
    outputs: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    quantity: str = "displacement"
    notes: tuple[str, ...] = ()
