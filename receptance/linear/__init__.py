"""Linear systems: state space, composition, sampling and modal form."""

from receptance.linear.system import Array, Matrix, StateSpace, hold, split_delay

__all__ = ["Array", "Matrix", "StateSpace", "hold", "split_delay"]
