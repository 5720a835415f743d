"""The scenario: its file, its overrides, and the sections of both processes as one."""

from vibrig.scenario.loading import DEFAULT, Scenario, shipped
from vibrig.scenario.overrides import parse_overrides

__all__ = ["DEFAULT", "Scenario", "parse_overrides", "shipped"]
