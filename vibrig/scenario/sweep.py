"""The scenario's [sweep] section. A range or a distribution is a table, or the text that its flag takes."""

import re
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
import scipy
from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from receptance.linear import Array
from receptance.schema import Count, Section, suggest

MOST_CASES = 1_000_000
REACH = 6.0
"""A normal variable could draw what lies within this many standard deviations."""

LABEL = "label."
"""In [sweep.together], a key that starts so is no scenario key. It names the axis, as in "label.airspeed (m/s)"."""

_KINDS = "uniform", "normal", "lognormal"
Pair = Annotated[list[float], Field(min_length=2, max_length=2)]


class Span(Section):
    """`count` values from `start` to `stop`, evenly spaced, or in a constant ratio if `log`."""

    start: float
    stop: float
    count: int
    log: bool = False

    @model_validator(mode="after")
    def _filled(self) -> Self:
        if self.count < 1 or self.start > self.stop or (self.start == self.stop) != (self.count == 1):
            raise ValueError(
                f"the range from {self.start:g} to {self.stop:g} with a count of {self.count} is empty or "
                "has no step. Let it rise, with a count of 2 or more, or give a list of values."
            )
        if self.count > MOST_CASES:
            raise ValueError(f"a sweep takes at most {MOST_CASES:,} cases. Lower the count.")
        if self.log and self.start <= 0:
            raise ValueError("a logarithmic range must start above zero.")
        return self

    @property
    def values(self) -> list[float]:
        """Free of rounding dust, and integers if all are whole, since some keys take nothing else."""
        spaced = (np.geomspace if self.log else np.linspace)(self.start, self.stop, self.count)
        values = [float(f"{value:.14g}") for value in spaced]
        return list(map(int, values)) if all(v.is_integer() and abs(v) < 2**53 for v in values) else values


class Distribution(Section):
    """``uniform = [low, high]``, ``normal = [mean, deviation]`` or ``lognormal = [median, deviation of ln]``.

    It is truncated to `within`.
    """

    uniform: Pair | None = None
    normal: Pair | None = None
    lognormal: Pair | None = None
    within: Pair | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, given: Any) -> Any:
        if not isinstance(given, str):
            return given
        kind, *parts = re.split(r"[:,(]", given.strip().rstrip(")"))
        if kind not in _KINDS:
            raise ValueError(f"unknown distribution {kind!r}. {suggest(kind, _KINDS)}")
        numbers = _numbers(parts, (2, 4), given, "KIND:A:B or KIND:A:B:LOW:HIGH, as in normal:1:0.05")
        return {kind: numbers[:2], "within": numbers[2:] or None}

    @model_validator(mode="after")
    def _spread(self) -> Self:
        self.one_of(*_KINDS)
        self.one_of("uniform", "within", needed=False)
        for pair in (self.uniform, self.within):
            if pair and pair[0] >= pair[1]:
                raise ValueError(f"the range {pair} is empty. Give the lower end first.")
        if (pair := self.normal or self.lognormal) and pair[1] <= 0:
            raise ValueError(f"the deviation must be positive, but it is {pair[1]:g}.")
        if self.lognormal and self.lognormal[0] <= 0:
            raise ValueError(f"the median must be positive, but it is {self.lognormal[0]:g}.")
        if np.ptp(self._shares) < 1e-6:
            raise ValueError(f"next to none of the distribution lies within {self.within}. Widen it.")
        return self

    def quantile(self, shares: Array) -> Array:
        """The values below which these shares of the draws lie."""
        if self.uniform:
            return np.asarray(self.uniform[0] + shares * np.ptp(self.uniform))
        z = scipy.special.ndtri(self._shares[0] + shares * np.ptp(self._shares))
        centre, deviation = self._parameters
        with np.errstate(over="ignore"):
            values = centre + deviation * z if self.normal else centre * np.exp(deviation * z)
        return np.asarray(np.clip(values, self.within[0], self.within[1]) if self.within else values)

    @property
    def ends(self) -> list[float]:
        """The least and the most that it could draw."""
        tails = scipy.special.ndtr([-REACH, REACH])
        return self.uniform or self.within or list(map(float, self.quantile(tails)))

    @property
    def _parameters(self) -> list[float]:
        return self.normal or self.lognormal or []

    @property
    def _shares(self) -> Array:
        """How much of the whole distribution lies below each end of `within`."""
        if not self.within:
            return np.array([0.0, 1.0])
        (centre, deviation), ends = self._parameters, np.array(self.within)
        offsets = ends - centre if self.normal else np.log(np.maximum(ends / centre, 1e-300))
        return np.asarray(scipy.special.ndtr(offsets / deviation))


def _numbers(parts: list[str], counts: tuple[int, ...], given: str, form: str) -> list[float]:
    try:
        numbers = list(map(float, parts))
    except ValueError:
        numbers = []
    if len(numbers) not in counts:
        raise ValueError(f"cannot read {given!r}. Write it as {form}.")
    return numbers


def _listed(given: Any) -> list[Any]:
    if isinstance(given, str) and ":" in given:
        form = "START:STOP:COUNT, as in 0:0.1:21"
        start, stop, count = _numbers(given.removesuffix(":log").split(":"), (3,), given, form)
        if not count.is_integer():
            raise ValueError(f"the last number of {given!r} is a count, not a step. Write it as {form}.")
        given = {"start": start, "stop": stop, "count": int(count), "log": given.endswith(":log")}
    if isinstance(given, dict):
        return Span.model_validate(given).values
    values = given if isinstance(given, list) else [given]
    if not values:
        raise ValueError("the list of values is empty. Give at least one.")
    return values


def _distinct(values: list[Any]) -> list[Any]:
    if not differ(values):
        raise ValueError("a value is listed twice. To repeat cases, use samples.")
    return values


def differ(values: list[Any]) -> bool:
    return len(set(map(repr, values))) == len(values)


class Label(NamedTuple):
    """The physical parameter that the keys of [sweep.together] follow."""

    name: str
    unit: str
    values: list[Any]

    @classmethod
    def of(cls, key: str, values: list[Any]) -> "Label":
        if (
            not (match := re.fullmatch(r"([^/()]*[^/(). ]) *(?:\((.+)\))?", key.removeprefix(LABEL)))
            or not key.isprintable()
        ):
            raise ValueError(f'write {key!r} as "{LABEL}NAME (UNIT)". The unit is optional, and the name has no "/".')
        kinds = {*map(type, values)}
        if not (kinds == {str} or (kinds <= {int, float} and np.isfinite(np.array(values, float)).all())):
            raise ValueError(f"the values of {key} must be all finite numbers, or all text.")
        if len(set(values)) < len(values):
            raise ValueError(f"the values of {key} must differ from each other.")
        return cls(match[1], match[2] or "1", values)


class SweepSection(Section):
    """What varies, and how each case is judged."""

    grid: dict[str, Annotated[list[Any], BeforeValidator(_listed), AfterValidator(_distinct)]] = Field(
        default_factory=dict
    )
    random: dict[str, Distribution] = Field(default_factory=dict)
    samples: Count | None = None
    method: Literal["analysis", "simulation"] = "analysis"
    design: Literal["frozen", "redone"] | None = None
    margin: bool = False
    together: dict[str, Annotated[list[Any], BeforeValidator(_listed)]] = Field(default_factory=dict)

    @property
    def joined(self) -> dict[str, list[Any]]:
        """The scenario keys that vary together."""
        return {key: values for key, values in self.together.items() if not key.startswith(LABEL)}

    @property
    def label(self) -> Label | None:
        return next((Label.of(key, values) for key, values in self.together.items() if key.startswith(LABEL)), None)

    @field_validator("together")
    @classmethod
    def _one_axis(cls, table: dict[str, list[Any]]) -> dict[str, list[Any]]:
        if len({*map(len, table.values())}) > 1:
            lengths = ", ".join(f"{key} has {len(values)}" for key, values in table.items())
            raise ValueError(f"every key needs the same number of values, but {lengths}.")
        labels = [Label.of(key, values).name for key, values in table.items() if key.startswith(LABEL)]
        if len(labels) > 1:
            raise ValueError(f"the axis has one label, not {' and '.join(labels)}. Keep one.")
        if labels and len(table) == 1:
            raise ValueError("a label changes nothing. Add the scenario keys that follow it.")
        if not differ(list(zip(*table.values(), strict=True))):
            raise ValueError("two steps have the same values. To repeat cases, use samples.")
        return table

    @field_validator("grid", "random", "together", mode="before")
    @classmethod
    def _dotted(cls, table: Any) -> Any:
        """TOML reads a dotted key without quotes as tables within tables."""
        if not isinstance(table, dict):
            return table
        flat: dict[str, Any] = {}
        for key, value in table.items():
            nested = isinstance(value, dict) and value and not value.keys() & {"start", "stop", *_KINDS}
            flat |= {f"{key}.{k}": v for k, v in cls._dotted(value).items()} if nested else {key: value}
        return flat
