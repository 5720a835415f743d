"""What the verbs that work on a scenario are told, by flags or from Python."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from controller.measurements import Progress
from receptance.errors import VibrigError
from receptance.findings import Finding
from receptance.schema import located
from vibrig.referee.slips import slips
from vibrig.results.outputs import Outputs
from vibrig.scenario import Scenario
from vibrig.session import Session, connected, silent


@dataclass(frozen=True)
class Invocation:
    """`vibrig.run` explains these. `also_read` are the files of a user's law, to which it may add as it runs."""

    scenario: str | Path
    output: str | Path | None = None
    overrides: Mapping[str, Any] | None = None
    force: bool = False
    connect: str | None = None
    keys: str | Path | None = None
    progress: Progress = silent
    also_read: Sequence[Path] = ()

    @contextmanager
    def loaded(self, *needs: str, twin: bool = False) -> Iterator[Scenario]:
        """The scenario, which has the sections that the verb `needs`. Errors raised inside name its file and slips.

        A verb that needs a plant takes a `twin` of measured FRFs, if there is no structure and no rig.
        """
        with located(str(self.scenario)):
            scenario = Scenario.load(self.scenario, self.overrides)
            scenario = scenario.twinned() if twin and self.connect is None else scenario
            scenario.need(*needs)
            with naming(slips(scenario)):
                yield scenario

    def outputs(self, scenario: Scenario) -> Outputs:
        keys = [] if self.keys is None else Path(self.keys).glob("*.key*")
        return Outputs(self.force, [*scenario.inputs, *keys, *self.also_read])

    def connected(self, scenario: Scenario) -> AbstractContextManager[Session]:
        return connected(scenario, self.progress, self.connect, None if self.keys is None else Path(self.keys))


@contextmanager
def naming(found: Sequence[Finding]) -> Iterator[None]:
    """Log these slips at once, since they can make the work inside take hours, and add them to its error."""
    for slip in found:
        logging.getLogger("vibrig").warning("Going on despite a likely slip of unit: %s", slip.text)
    try:
        yield
    except VibrigError as error:
        if found:
            error.args = (blamed(str(error), found),)
        raise


def blamed(message: str, found: Sequence[Finding]) -> str:
    """An error's `message`, with a line for each slip."""
    return "\n".join([message, *(f"A slip of unit may be the cause: {slip.text}" for slip in found)])
