"""The kinds of controller that a scenario can name."""
