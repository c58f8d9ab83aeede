"""What passes between a strategy and its worker process."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..core.matrices import Matrices, Method


@dataclass(frozen=True)
class PaoJob:
    """One run of one of PAO's methods on a linear bilevel problem."""

    method: Method
    matrices: Matrices
    options: Mapping[str, Any]
    """PAO's own, under its names."""
    sub_solver: str | None = None
    """A Pyomo solver's name. None takes bilevel's own back ends."""
    sub_solver_options: Mapping[str, Any] = field(default_factory=dict)
    deadline: float = math.inf
    """As `time.time()`, which both processes share."""
    solver: str | None = None
    request: Mapping[str, Any] = field(default_factory=dict)
    """The gap, seed and so on, for bilevel's own back ends."""


@dataclass(frozen=True)
class Reply:
    """A point found on the way, or the end of a job."""

    values: list[float] | None = None
    ending: str = ""
    """How the job ended; empty until it has."""
    seconds: float = 0.0
    error: Exception | None = None
    """One that the user can mend, such as a missing solver."""


def last_line(output: str) -> str:
    """The last line of a process's output, after a colon, to append to a message. Empty if there is none."""
    line = output.strip().rpartition("\n")[2][:200]
    return f": {line}" if line else ""
