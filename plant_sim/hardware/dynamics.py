"""The linear dynamics of actuators and sensors. A new kind is a key of their section and a line in `BLOCKS`."""

from collections.abc import Callable
from functools import lru_cache
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from receptance.linear import StateSpace
from receptance.linear.system import balanced, series
from receptance.schema import Section, for_each, located
from receptance.structure.channels import IDEAL, working_gain

Coefficients = Annotated[list[float], Field(min_length=1, max_length=21)]


class TransferFunction(Section):
    """``num / den``, polynomials in s with the highest power first."""

    num: Coefficients
    den: Coefficients

    @model_validator(mode="after")
    def _stable_and_proper(self) -> Self:
        num, den = (np.trim_zeros(part, "f") for part in (self.num, self.den))
        if not (num and den):
            raise ValueError("neither num nor den may be zero.")
        if len(num) > len(den):
            raise ValueError(
                f"the transfer function is improper: num has the degree {len(num) - 1}, and den only {len(den) - 1}. "
                "Add the poles that limit its bandwidth."
            )
        for pole in np.roots(den):
            if pole.real >= -1e-9 * abs(pole):
                raise ValueError(
                    f"the transfer function is unstable: it has a pole at {pole:.4g} rad/s, and all must lie left of "
                    "the imaginary axis. Give den with its highest power first."
                )
        return self

    def system(self) -> StateSpace:
        """In companion form, balanced."""
        num, den = (np.trim_zeros(np.array(part), "f") for part in (self.num, self.den))
        num, den = np.pad(num, (len(den) - len(num), 0)) / den[0], den / den[0]
        if len(den) == 1:
            return StateSpace.static(num[None])
        A, scale = balanced(np.vstack([-den[1:], np.eye(len(den) - 2, len(den) - 1)]))
        rate = abs(den[-1]) ** (1 / len(A))  # so that the states are about as large as the input
        C = (num[1:] - num[0] * den[1:]) * scale / scale[0] / rate
        return StateSpace(A, rate * np.eye(len(A), 1), C[None], num[None, :1])


def _butterworth(hz: float) -> StateSpace:
    rate = 2 * np.pi * hz
    return TransferFunction(num=[rate**2], den=[1.0, 2**0.5 * rate, rate**2]).system()


BLOCKS: dict[str, Callable[[Any], StateSpace]] = {
    "bandwidth_hz": lambda hz: StateSpace.lowpass(2 * np.pi * hz),
    "dynamics": TransferFunction.system,
    "lowpass_hz": _butterworth,
}
"""The keys that give a channel dynamics, each with the block for its value. The blocks act in series."""


def channel_dynamics(section: Section, key: str, count: int) -> list[StateSpace]:
    """Those of each of the `count` channels of the section at `key`. Those that are stated once are one object."""
    blocks = [IDEAL] * count
    for name, make in BLOCKS.items():
        if (values := getattr(section, name, None)) is not None:
            with located(f"{key}.{name}"):
                pairs = list(zip(blocks, for_each(values, count, "channel"), strict=True))
            if not isinstance(values, list) and len(set(blocks)) == 1:
                blocks = [series(blocks[0], make(values))] * count
            else:
                blocks = [series(block, make(value)) for block, value in pairs]
    return blocks


@lru_cache(maxsize=16)
def amplified(block: StateSpace, factor: float) -> StateSpace:
    return block if factor == 1 else series(block, StateSpace.static(np.array([[factor]])))


def converting(block: StateSpace, factor: float) -> StateSpace:
    """`block` with the `factor` of a unit, unless its own gain shows that it has that already."""
    return block if holds(abs(working_gain(block)), factor) else amplified(block, factor)


def holds(size: float, factor: float) -> bool:
    """Whether a gain of this `size` is nearer to `factor` than to 1."""
    return bool(abs(np.log(size / factor)) <= abs(np.log(size)))
