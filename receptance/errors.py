"""The exceptions. Each message names the cause and, where there is one, the mend."""


class VibrigError(Exception):
    """Base of every error that vibrig raises on purpose."""


class InputError(VibrigError, ValueError):
    """An argument, file or scenario is malformed."""


class ShapeError(InputError):
    """Arrays do not fit together."""


class ConjugacyError(InputError):
    """A set of poles is not closed under conjugation, so no real gain can place it."""


class DesignError(VibrigError, ArithmeticError):
    """The problem is well formed, but no gain was found that solves it."""


class UncontrollableError(DesignError):
    """No actuator can move a mode. `pole` is that mode's pole, where it is known."""

    def __init__(self, message: str, pole: complex | None = None) -> None:
        super().__init__(message)
        self.pole = pole


class MultiplicityError(DesignError):
    """A pole is repeated more often than there are independent inputs."""
