"""A sweep's result file, which holds every finished case at every instant.

While the sweep runs, outcomes are appended to /journal as lines of JSON. When it stops, the file is replaced
in one step by one that has them all in /cases.
"""

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from controller.log.writer import Content, Dataset, ResultFile
from receptance.linear import Array
from vibrig.formatting import encodable, text
from vibrig.results import layout, writing
from vibrig.results.groups import Group
from vibrig.results.layout import MEASURES
from vibrig.results.reading import Result
from vibrig.sweep import keys, responses
from vibrig.sweep.case import Outcome
from vibrig.sweep.job import CODE
from vibrig.sweep.plan import Plan

STATUSES = "stable", "unstable", "undecided", "failed", "pending"


@dataclass(frozen=True, eq=False)
class Outcomes:
    """A row for each case. A measure that a case lacks is NaN."""

    status: Array
    message: Array
    measures: dict[str, Array]
    units: dict[str, str]

    @classmethod
    def pending(cls, plan: Plan) -> "Outcomes":
        units, section = {name: MEASURES[name] for name in ("decay_rate", "pole_error", "design_delay")}, plan.section
        units |= {"frequency": MEASURES["frequency"]} if section.method == "analysis" else responses.units(plan.plant)
        units |= {"delay_margin": MEASURES["delay_margin"]} if section.margin else {}
        measures = {name: np.full(plan.count, np.nan) for name in units}
        return cls(np.full(plan.count, "pending", "U9"), np.full(plan.count, "", object), measures, units)

    @classmethod
    def read(cls, result: Result) -> "Outcomes":
        """From any sweep's file: finished, stopped, killed or still growing."""
        cases, stored = result[layout.Cases], result.node[layout.Cases.PATH]
        found = {
            name: Dataset(getattr(cases, name), stored[name].attrs["units"]) for name in MEASURES if name in stored
        }
        found |= cases.scores or {}
        outcomes = cls(
            cases.status.astype("U9"),
            np.array([raw.decode() for raw in cases.message], object),
            {name: column.values.copy() for name, column in found.items()},
            {name: text(column.units) for name, column in found.items()},
        )
        if result.log.journal is not None:
            outcomes.enter(map(json.loads, result.log.journal[:].tobytes().splitlines()))
        return outcomes

    def enter(self, outcomes: Iterable[Outcome]) -> None:
        for outcome in outcomes:
            index = outcome["index"]
            for name, column in self.measures.items():
                column[index] = np.nan if outcome.get(name) is None else outcome[name]
            self.message[index] = encodable(outcome.get("message", ""))
            self.status[index] = outcome["status"]  # last, so that a signal leaves no row half done


@contextmanager
def journal(path: Path, force: bool, content: Content) -> Iterator[Callable[[list[Outcome]], None]]:
    """Put `content` at `path`, and yield a function that appends outcomes to it."""
    with ResultFile(path, force, content, {"bytes": layout.Log.stream("journal", (), {})}) as result:

        def append(outcomes: list[Outcome]) -> None:
            lines = "".join(json.dumps(outcome) + "\n" for outcome in outcomes)
            result.append({"bytes": np.frombuffer(lines.encode(), "u1")})

        yield append
        result.add(writing.content(layout.Heading(status="interrupted")))  # until the journal is merged


def tables(plan: Plan, outcomes: Outcomes) -> list[Group]:
    """/sweep and /cases."""
    grid, values = {}, dict(plan.draws)
    places = np.unravel_index(np.arange(plan.count), plan.shape)
    for columns, place in zip(plan.axes.values(), places, strict=False):
        for key, given in columns.items():
            grid[key] = _column(given)
            values[key] = grid[key][place]
    units = {key: keys.unit(key, plan.plant) for key in plan.keys}
    units |= {plan.label.name: plan.label.unit} if plan.label else {}
    measures: dict[str, Any] = {name: column for name, column in outcomes.measures.items() if name in MEASURES}
    scores = {name: Dataset(x, outcomes.units[name]) for name, x in outcomes.measures.items() if name not in MEASURES}
    return [
        layout.Sweep(
            fingerprint=plan.fingerprint,
            code=CODE,
            inputs=plan.inputs,
            grid_keys=list(plan.axes),
            random_keys=list(plan.draws),
            together_keys=list(plan.section.joined) or None,
            shape=np.array(plan.shape),
            grid={key: Dataset(column, units[key]) for key, column in grid.items()},
        ),
        layout.Cases(
            values={key: Dataset(column, units[key]) for key, column in values.items()},
            seed=values.get("seed", plan.seeds),
            status=outcomes.status.astype("S9"),
            message=outcomes.message.astype(h5py.string_dtype()),
            scores=scores or None,
            **measures,
        ),
    ]


def _column(values: list[Any]) -> Array:
    """Numbers as they are, and anything else as text."""
    if {*map(type, values)} <= {int, float} and (numbers := np.array(values)).dtype != object:
        return numbers
    return np.array([encodable(each if isinstance(each, str) else json.dumps(each)).encode() for each in values])
