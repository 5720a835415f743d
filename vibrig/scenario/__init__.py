"""The scenario file."""

from vibrig.scenario.loading import DEFAULT, Scenario, parse_overrides, shipped

__all__ = ["DEFAULT", "Scenario", "parse_overrides", "shipped"]
