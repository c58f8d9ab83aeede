"""Solves a single-level reformulation: submits its points, reports its bounds, and retries at a tight tolerance."""

import logging
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from .. import numerics
from ..algebra.expr import Point
from ..algebra.program import Program
from ..solvers.interface import Outcome, Solution
from .best_first import Progress

_log = logging.getLogger(__name__)


class Solving(Progress, Protocol):
    """What `solve_reformulation` needs of a `Search`."""

    gap: float

    @property
    def solved(self) -> bool:
        """True once the gap is closed."""

    def optimize(self, program: Program, **request: Any) -> Solution:
        """Solves a single-level program globally."""


class Ending(NamedTuple):
    """How the solve of a reformulation ended."""

    outcome: Outcome
    """The solver's last."""
    bound: float
    """The program's dual bound: inf only if it is infeasible, with no incumbent as a cutoff."""
    is_closed: bool
    """The incumbent is within the allowed gap of `bound`."""
    had_optimum: bool
    """Some solve ended OPTIMAL. If the gap is still open, its point failed the certificate or promised too much."""

    @property
    def trouble(self) -> str:
        """Why the solver gave up, for the user; empty if it did not."""
        if self.outcome is Outcome.UNBOUNDED:
            return "the objective appears to be unbounded; finite bounds on the variables would settle it"
        if self.outcome is Outcome.FAILED:
            return "the solver ran into numerical trouble; try another solver"
        return ""


def solve_reformulation(
    search: Solving,
    program: Program,
    submit: Callable[[Point], object],
    *,
    report: bool,
    should_stop: Callable[[], bool] = lambda: False,
    is_exact: bool = True,
    **request: Any,
) -> Ending:
    """Solves the program to half the search's gap, with the incumbent as the cutoff.

    An optimum that leans on the solver's feasibility tolerance promises more than its decision gives. The program is
    then solved once more, at `numerics.TIGHT_TOLERANCE`.

    Args:
        search: The running search.
        program: Its objective is the leader's.
        submit: Gets each point that the solver finds, to make an incumbent of it.
        report: Whether the program relaxes the whole bilevel problem, so that its finite bounds are proven as they
            come. Infeasibility is for the caller to prove, with its reason.
        should_stop: A reason to stop, besides the search being done.
        is_exact: False for a mere relaxation, whose optimum may promise too much at any tolerance. It is solved once.
        **request: More keywords for `search.optimize`, such as `prefer` and `node_limit`.
    """
    bound = -math.inf
    is_closed = had_optimum = False
    for tolerance in (None, numerics.TIGHT_TOLERANCE):
        found = search.optimize(
            program,
            gap=search.gap / 2,
            absolute_gap=search.allowed_gap / 2 if search.objective < math.inf else 0.0,
            cutoff=search.objective,
            tolerance=tolerance,
            on_solution=submit,
            on_bound=search.prove_bound if report else None,
            should_stop=lambda: search.done or should_stop(),
            **request,
        )
        _log.debug("reformulation at tolerance %s: %s, bound %g", tolerance, found.outcome, found.bound)
        if found.values is not None and not search.solved:
            submit(found.values)
        if found.outcome in (Outcome.UNBOUNDED, Outcome.FAILED):
            break
        # The first solve had a point, so infeasibility at the tight tolerance is not believed.
        if found.bound < math.inf or tolerance is None:
            bound = max(bound, found.bound)
        if report and math.isfinite(bound):
            search.prove_bound(bound)
        is_closed = search.objective < math.inf and search.objective - bound <= search.allowed_gap
        had_optimum |= found.outcome is Outcome.OPTIMAL
        if found.outcome is not Outcome.OPTIMAL or is_closed or not is_exact or search.done or should_stop():
            break
    return Ending(found.outcome, bound, is_closed, had_optimum)
