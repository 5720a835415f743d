"""What the verbs that work on a scenario are told, by flags or from Python."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from controller.measurements import Progress
from receptance.schema import located
from vibrig.scenario import Scenario
from vibrig.session import Session, connected, silent


@dataclass(frozen=True)
class Invocation:
    """`vibrig.run` explains these."""

    scenario: str | Path
    output: str | Path | None = None
    overrides: Mapping[str, Any] | None = None
    force: bool = False
    connect: str | None = None
    keys: str | Path | None = None
    progress: Progress = silent

    @contextmanager
    def loaded(self, *needs: str) -> Iterator[Scenario]:
        """The scenario, which has the sections that the verb `needs`. Errors raised inside name its file."""
        with located(str(self.scenario)):
            scenario = Scenario.load(self.scenario, self.overrides)
            scenario.need(*needs)
            yield scenario

    def connected(self, scenario: Scenario) -> AbstractContextManager[Session]:
        return connected(scenario, self.progress, self.connect, None if self.keys is None else Path(self.keys))
