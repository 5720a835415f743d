"""Linear systems: state space, composition, sampling and modal form."""

from receptance.linear.system import Array, Matrix, StateSpace

__all__ = ["Array", "Matrix", "StateSpace"]
