"""Brings each family to the force budget, with only what the controller knows."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from controller.design import Design
from controller.families import FAMILIES
from controller.families.placement.targets import partial_moves
from controller.families.tuning import Tuner, TuningSection
from receptance.delay import judge
from receptance.errors import DesignError, InputError, VibrigError
from receptance.linear import StateSpace
from receptance.tuning.problem import Problem, mean_squares
from vibrig.session import Session, silent

FORCES = 0.25, 0.5, 2.0
"""A family's curve has these multiples of the budget too."""
MOST_MOVED, FIRST_DAMPING = 3, 0.1
"""Without a list of moves, up to so many of the main modes get the same added damping, which starts from this."""
CLOSE, STEPS = 0.003, 12
"""A design is scaled until its force is within this share below the budget, in at most so many steps."""


@dataclass(frozen=True, eq=False)
class Contender:
    """A family's `design` at the budget, and `others` at other forces. `how` says in words how it was brought there."""

    name: str
    session: Session
    design: Design
    others: list[Design]
    how: str


@dataclass(frozen=True, eq=False)
class Field:
    """The contenders of a `session`, whose shared `keys` are those of a tuning."""

    session: Session
    keys: dict[str, Any]

    @cached_property
    def problem(self) -> Problem:
        settings = TuningSection.model_validate({"force_rms": 1.0} | self.keys)
        return Tuner(settings, self.session.setup, self.session.measurements).problem

    def entries(self) -> Iterator[tuple[str, Callable[[], Contender]]]:
        """Each one's name, and what makes it. That raises if the family does not suit, or cannot meet the bounds."""
        own = self.session.scenario.settings.design
        method = own.method if own else None
        if own and not (isinstance(own, TuningSection) and own.tunes):
            name = f"{method} (own)" if isinstance(own, TuningSection) else own.method
            yield name, lambda: self._scaled(name, self.session, "the scenario's own")
        if not (own and hasattr(own, "move")):
            yield "hybrid", self._placed
        for other, family in FAMILIES.items():
            if issubclass(family.settings, TuningSection):
                yield other, lambda other=other: self._tuned(other)  # type: ignore[misc]

    def force(self, design: Design) -> float:
        """Infinite unless the loop is stable on the model."""
        controller = sampled(design)
        stable = judge(self.problem.duty.loops(controller)[0]).stable
        return mean_squares(self.problem.duty, controller)[1] ** 0.5 if stable else np.inf

    def _tuned(self, method: str) -> Contender:
        session = self.session.changed({"design": self.keys | {"method": method}}, silent)
        design, others = session.design(), []
        assert design.retuned
        for share in FORCES:
            with suppress(DesignError):
                others.append(design.retuned(share * self.keys["force_rms"]))
        return Contender(method, session, design, others, "tuned")

    def _placed(self) -> Contender:
        """With the scenario's list of moves if it has one, and else the best of some plain lists."""
        lists, found, errors = [], [], []
        if given := self.session.scenario.table.get("design", {}).get("move"):
            lists.append(given)
        for count in range(1, 1 + min(MOST_MOVED, len(self.problem.main_poles)) * (not given)):
            poles = sorted(self.problem.main_poles[:count].tolist(), key=abs)
            lists.append([{"pole": f"{p:.9g}", "damping_ratio": abs(p.real / abs(p)) + FIRST_DAMPING} for p in poles])
        for moves in lists:
            for objective in [{}, {"objective": "gain"}][: len(self.session.setup.actuators)]:
                table = {"move": moves, "model": "identified" if self._identified else "nominal"} | objective
                try:
                    found.append(self._scaled("hybrid", self.session.changed({"design": table}, silent), ""))
                except VibrigError as error:
                    errors.append(error)
        if not found:
            raise errors[0] if errors else InputError("the structure has no oscillating mode to move.")
        best = min(found, key=self._rank)
        assert best.design.placement
        request = best.design.placement.request
        ratios = {mode: -to.real / abs(to) for mode, to in zip(request.mode, request.targets, strict=True)}
        return replace(best, how=", ".join(f"mode {mode} at {ratio:.1%}" for mode, ratio in ratios.items()))

    @property
    def _identified(self) -> bool:
        return self.keys.get("model") == "identified"

    def _rank(self, contender: Contender) -> tuple[bool, float]:
        controller = sampled(contender.design)
        return not self.problem.stable(controller), mean_squares(self.problem.duty, controller)[0][self.problem.output]

    def _scaled(self, name: str, session: Session, how: str) -> Contender:
        """A pole placement goes a share of its way, and any other law has a factor on its gain."""
        first = session.design()

        @cache
        def scaled(share: float) -> tuple[Design, float]:
            design = replace(first, law=replace(first.law, gain=share * first.law.gain))
            if first.placement and share != 1:
                try:
                    moves = partial_moves(first.placement.request, share, 6)
                    design = session.changed({"design.move": moves}, silent).design()
                except VibrigError:
                    return first, np.inf
            return design, self.force(design)

        share = _share(lambda share: scaled(share)[1] / self.keys["force_rms"])
        others = [scaled(share * factor**1.5) for factor in FORCES]
        what = "moves" if first.placement else "gain"
        how += f", with {share:.3g} times its {what}" * (share != 1)
        return Contender(name, session, scaled(share)[0], [design for design, force in others if force < np.inf], how)


def sampled(design: Design) -> StateSpace:
    assert design.setup.period
    return design.law.sampled(design.setup.period).state_space()


def _share(used: Callable[[float], float]) -> float:
    """The largest share that was found whose `used` part of the budget is at most 1."""
    share, low, high = 1.0, 0.0, np.inf
    for _ in range(STEPS):
        if (part := used(share)) <= 1 + 1e-9:
            low = share
        else:
            high = share
        if 1 - CLOSE <= part <= 1 + 1e-9:
            break
        guess = share * np.clip(((1 - CLOSE / 2) / (part + 1e-300)) ** 1.6, 0.2, 3)
        share = float(guess if low < guess < high else np.sqrt(low * high))
    if not low:
        raise DesignError("no share of it is both stable and within the force.")
    return low
