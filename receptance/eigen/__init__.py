"""The solvers behind `receptance.structure`, `receptance.modes` and `receptance.realization`."""
