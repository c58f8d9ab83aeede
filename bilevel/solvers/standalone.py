"""The solvers, for code that has no `Search` at hand."""

from collections.abc import Mapping
from typing import Any

from ..algebra.program import Program
from ..clock import Clock
from . import dispatch, local
from .interface import Request, Solution


def optimize(program: Program, clock: Clock, *, solver: str | None = None, **request: Any) -> Solution:
    """Minimizes a single-level program globally.

    Args:
        program: The program, in any units.
        clock: The deadline.
        solver: "highs", "scip" or "gurobi", used if it takes this class of program. By default the best that does.
        **request: The keywords of `Search.optimize`, such as `gap`, `cutoff`, `on_solution` and `settings`.

    Returns:
        The outcome, the best point and the dual bound.

    Raises:
        InputError: The solver's name is unknown, or the solver rejects an option in `settings`.
        SolverError: The solver that was named is missing, or its licence refuses the program.
    """
    return dispatch.optimize(program, Request(clock, **request), solver)


def optimize_locally(
    program: Program, clock: Clock, start: Mapping[int, float] | None = None, **request: Any
) -> Solution:
    """Looks for a local minimum of a smooth, continuous program, by an interior-point method.

    Args:
        program: The program, in any units.
        clock: The deadline.
        start: Starting values by variable. The others start as near 0 as their bounds allow.
        **request: `tolerance`, and `settings` as {"pounce": {option: value}}.

    Returns:
        The last iterate, which need not be feasible unless the outcome is `OPTIMAL`. It has no dual bound.
    """
    return dispatch.run(local.solve, program, Request(clock, start=start, **request))
