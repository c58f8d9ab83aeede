"""Errors and warnings. Each message names the component, or the file and line, and the fix."""

import warnings
from collections.abc import Sequence


class BilevelError(Exception):
    """Base of every error that this package raises on purpose."""


class ModelError(BilevelError):
    """The Pyomo model is not a well-formed bilevel program."""


class InputError(BilevelError):
    """A name, option, parameter or file is wrong."""


class SolverError(BilevelError):
    """A solver that was asked for is missing, or its licence refuses the model."""


class Unsupported(BilevelError):
    """A strategy cannot take this problem. `alternatives` names the strategies that can."""

    def __init__(self, reason: str, alternatives: Sequence[str] = ()) -> None:
        self.reason = reason
        self.alternatives = tuple(alternatives)
        super().__init__(reason, self.alternatives)

    def __str__(self) -> str:
        if not self.alternatives:
            return self.reason
        return f"{self.reason.rstrip('.')}. Strategies that apply: {', '.join(self.alternatives)}."


class BilevelWarning(UserWarning):
    """Something is legal, but probably not what was meant."""


def warn(message: str) -> None:
    """Issues a `BilevelWarning`."""
    warnings.warn(message, BilevelWarning, stacklevel=2)
