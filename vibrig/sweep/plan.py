"""From a scenario with a [sweep] section to its cases. All that can be refused is refused here."""

import hashlib
import json
import math
import os
import re
import zlib
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version
from itertools import combinations
from typing import Any

import numpy as np

from receptance.errors import InputError
from receptance.linear import Array
from receptance.schema import located, split_variable
from vibrig.referee import nonlinear
from vibrig.referee.assessment import Assessment
from vibrig.scenario import Scenario
from vibrig.scenario.overrides import key_parts
from vibrig.scenario.sweep import MOST_CASES, SweepSection

DEFAULT_SAMPLES = 100

_DESIGN_ONLY = r"design\b|measurement\b"
_NEVER = r"sweep\b|run\.(clock|watchdog|block_size)\b"
_RUN_ONLY = r"disturbance\b|run\.(duration|record|initial_\w+)\b"
_NOT_ANALYSED = "|".join(
    [*map(re.escape, nonlinear.acting_through("chance", "size")), r"sensors\.noise|run\.\w+_limit"]
)


@dataclass(frozen=True, eq=False)
class Plan:
    """Each point of the grid, `samples` times over. The samples count fastest, and then the last grid key.

    `base` is the scenario as written, less its [sweep].
    """

    base: Scenario
    section: SweepSection

    def __post_init__(self) -> None:
        if self.count > MOST_CASES:
            raise InputError(
                f"sweep: that is {self.count:,} cases, and the most is {MOST_CASES:,}. "
                "Use a coarser grid, or fewer samples."
            )
        self._check_values()
        self._check_effects()
        if self.section.method == "simulation":
            self.base.changed(self.overrides(0)).need("run.duration")

    @property
    def keys(self) -> list[str]:
        return [*self.section.grid, *self.section.random]

    @property
    def samples(self) -> int:
        return self.section.samples or (DEFAULT_SAMPLES if self.section.random else 1)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return (*map(len, self.section.grid.values()), self.samples)

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    @property
    def frozen(self) -> bool:
        """Unless the section says which, the design is redone only where nothing else makes sense."""
        if self.section.design:
            return self.section.design == "frozen"
        return bool(self.keys) and not self.swept(_DESIGN_ONLY)

    def swept(self, pattern: str) -> list[str]:
        """The swept keys that start like this."""
        return [key for key in self.keys if re.match(pattern, ".".join(key_parts(key)))]

    @cached_property
    def draws(self) -> dict[str, Array]:
        """Each random key has a generator of its own, whose i-th number belongs to case i."""
        return {
            key: distribution.quantile(self._generator(key).random(self.count))
            for key, distribution in self.section.random.items()
        }

    @cached_property
    def seeds(self) -> Array:
        """Each case's `seed`, unless that key is swept itself."""
        return self._generator("seed").integers(2**53, size=self.count)

    def overrides(self, index: int) -> dict[str, Any]:
        """What turns `base` into this case."""
        places = zip(self.section.grid.items(), np.unravel_index(index, self.shape), strict=False)
        return (
            {"seed": int(self.seeds[index])}
            | {key: values[place] for (key, values), place in places}
            | {key: float(values[index]) for key, values in self.draws.items()}
        )

    @cached_property
    def fingerprint(self) -> str:
        """Equal for two sweeps that give the same numbers. A file counts by its content."""

        def content(value: Any) -> Any:
            if isinstance(value, dict | list):
                return list(map(content, value.items() if isinstance(value, dict) else value))
            if isinstance(value, tuple):
                return value[0], content(value[1])
            if isinstance(value, str):
                path, variable = split_variable(os.path.join(self.base.folder, value))
                if os.path.isfile(path) and (os.path.isabs(value) or "." in value):
                    with open(path, "rb") as file:
                        return hashlib.file_digest(file, "sha256").hexdigest(), variable
            return value

        asked = self.section.model_dump() | {"samples": self.samples, "design": self.frozen}
        parts = [version("vibrig"), self.base.settings.model_dump(), asked]
        return hashlib.sha256(json.dumps(content(parts)).encode()).hexdigest()

    def _generator(self, key: str) -> np.random.Generator:
        return np.random.default_rng([self.base.settings.seed, zlib.crc32(key.encode())])

    def _check_values(self) -> None:
        """Try each key's values in the first case. Of a long run of numbers, the ends speak for the rest."""
        if never := self.swept(_NEVER):
            raise InputError(f"sweep: {never[0]} changes no case, so it cannot be swept. Remove it.")
        for one, other in combinations(self.keys, 2):
            if _overlap(one, other):
                raise InputError(f"sweep: {one} and {other} set the same value. Keep one of them.")
        first = self.overrides(0) | {k: float(d.quantile(np.array(0.5))) for k, d in self.section.random.items()}
        with located("sweep"):
            self.base.changed(first)
            for key, values in self.section.grid.items():
                long = len(values) > 200 and {*map(type, values)} in ({int}, {float})
                for value in (np.min(values), np.max(values)) if long else values:
                    self.base.changed(first | {key: value})
        for key, distribution in self.section.random.items():
            for value in (*distribution.ends, self.draws[key].min(), self.draws[key].max()):
                try:
                    self.base.changed(first | {key: value})
                except InputError as error:
                    raise InputError(
                        f"sweep.random: {key} could draw {value:.4g}. {error} Narrow the distribution, use a "
                        "lognormal one, or truncate it with within = [LOW, HIGH] (normal:A:B:LOW:HIGH)."
                    ) from None

    def _check_effects(self) -> None:
        """A key that cannot change the answer would give a flat chart, which looks like robustness."""
        if self.frozen and (idle := self.swept(_DESIGN_ONLY)):
            raise InputError(
                f"sweep: {idle[0]} affects only the design, and that is frozen. "
                'Set sweep.design = "redone" (--design redone), or remove the key.'
            )
        if self.section.method == "simulation":
            return
        measurement = self.base.settings.measurement
        shaken = not self.frozen and (measurement.source == "experiment" or self.swept("measurement.source"))
        if idle := self.swept(_RUN_ONLY if shaken else f"{_RUN_ONLY}|{_NOT_ANALYSED}"):
            raise InputError(
                f"sweep: the linear analysis does not see {idle[0]}. "
                'Set sweep.method = "simulation" (--method simulation), or remove the key.'
            )
        noisy = shaken or (not self.frozen and (measurement.noise or self.swept("measurement.noise")))
        if self.swept("seed") and not noisy:
            raise InputError("sweep: this analysis draws nothing from the seed. Remove that key.")
        if self.samples > 1 and not (self.section.random or noisy):
            raise InputError(
                f"sweep: nothing is left to chance, so all {self.samples} samples would be the same. "
                "Add a random key, or redo the design with measurement.noise."
            )


def delay_chart(assessment: Assessment, both: bool) -> dict[str, str]:
    """A grid of true delays that reaches past the margin, against the design delay if `both`."""
    edges = [edge for pair in assessment.margin.intervals[:1] for edge in assessment.window or pair]
    reach = 1.5 * max([assessment.loop_delay, *(edge for edge in edges if edge < np.inf)])
    reach = float(f"{reach or np.pi / assessment.rates.max():.2g}")
    return dict.fromkeys(["actuators.delay", *["design.delay"] * both], f"0:{reach}:{26 if both else 101}")


def _overlap(*keys: str) -> bool:
    """Whether one key holds the other. A list with no entry named stands for all its entries."""
    names, entries = ([[p for p in key_parts(key) if p.isdecimal() == kind] for key in keys] for kind in (0, 1))
    return all(a == b for pair in (names, entries) for a, b in zip(*pair, strict=False))
