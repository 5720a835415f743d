"""Grids and Monte Carlo over scenario keys. docs/sweep.md gives the method and the result's layout."""
