"""What every solver back end is asked, and what it returns."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Protocol

from ..algebra.expr import Point
from ..algebra.program import Program
from ..clock import Clock
from ..errors import InputError

_LEAST_PAUSE_SECONDS = 0.01


class Outcome(StrEnum):
    """Why a solver stopped."""

    OPTIMAL = "optimal"
    """The gap is closed. From a local solve, only a local optimum, with no bound."""
    INFEASIBLE = "infeasible"
    """No point exists, or none better than the cutoff."""
    UNBOUNDED = "unbounded"
    """A feasible point exists, and the objective has no lower bound."""
    STOPPED = "stopped"
    """A limit, or Ctrl-C."""
    FAILED = "failed"
    """Numerical trouble, or a program that the solver refuses. Nothing is proven."""


@dataclass(frozen=True)
class Solution:
    """The result of minimizing a single-level program.

    Attributes:
        outcome: Why the solver stopped.
        values: The best point found, by variable, or None.
        objective: Its objective value; infinite without a point.
        bound: The dual bound: no point is better.
        message: After `FAILED`, the solver's reason.
    """

    outcome: Outcome
    values: Point | None = None
    objective: float = math.inf
    bound: float = -math.inf
    message: str = ""


@dataclass(frozen=True)
class Request:
    """The limits, tolerances and callbacks of one solve."""

    clock: Clock = field(default_factory=Clock)
    gap: float = 0.0
    absolute_gap: float = 0.0
    tolerance: float | None = None
    """On feasibility. None takes the solver's default, and a value finer than the solver allows takes its finest."""
    start: Mapping[int, float] | None = None
    cutoff: float = math.inf
    """Only points better than this are of interest."""
    node_limit: int | None = None
    seed: int = 0
    on_solution: Callable[[Point], object] | None = None
    on_bound: Callable[[float], object] | None = None
    should_stop: Callable[[], bool] | None = None
    settings: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """Native options, by the back end's name."""
    cautious: bool = False
    """Presolve nothing, and let SCIP add no cuts to a linear program: most of solvers' false proofs come from there."""
    threads: int = 1
    checked: bool = False
    """An LP's bound is to be worked out from its multipliers, and not taken from the solver."""

    def stop_now(self) -> bool:
        """Returns whether the solver should stop. In a portfolio, this may first pause for seconds."""
        self.clock.checkpoint()
        return self.clock.expired or (self.should_stop is not None and self.should_stop())


Solve = Callable[[Program, Request], Solution]


class Backend(Protocol):
    """A module that wraps one solver. Its `solve` is called through `dispatch.run`, which does what all share."""

    def accepts(self, program: Program) -> bool:
        """Returns whether the solver takes this class of program."""

    def solve(self, program: Program, request: Request) -> Solution:
        """Solves a scaled program that has variables. The request's callbacks never raise.

        `UNBOUNDED` without values means unbounded or infeasible. The objective value may be left out.

        Raises:
            InputError: The solver rejects a native option. See `rejected_option`.
            SolverError: Its licence refuses the program.
        """


class Deadline:
    """Tells when a solver's own time limit is out of date: it counts a portfolio's pauses, and a clock does not."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._end = clock.timer() + clock.remaining

    def has_moved(self) -> bool:
        """Returns whether the clock now ends later than when this last returned True, or than at first."""
        end = self._clock.timer() + self._clock.remaining
        if end > self._end + _LEAST_PAUSE_SECONDS:
            self._end = end
            return True
        return False


def rejected_option(solver: str, name: str, value: object) -> InputError:
    """Returns the error for a native option that a solver does not know, or whose value it refuses."""
    return InputError(f"{solver} rejects the option {name}={value!r}. Check the name, type and range in its manual.")
