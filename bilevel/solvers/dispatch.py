"""Chooses a back end for a program and runs it, with the scaling, callbacks and statuses that all have in common."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from typing import Any, cast

from ..algebra.expr import Point
from ..algebra.program import Program, Row
from ..errors import InputError, SolverError
from ..keywords import unknown
from ..numerics import TIGHT_TOLERANCE
from . import gurobi
from .interface import Backend, Outcome, Request, Solution, Solve
from .scaling import Scaling
from .threads import Overdue, native_call, supervised

_log = logging.getLogger(__name__)

SOLVERS = ("highs", "scip", "gurobi")
"""The global solvers. Each is a module of this package, imported when it is first considered."""
_LOCAL_SOLVER = "pounce"


def check_solver(name: str | None) -> None:
    """Raises unless the name is None or that of an installed global solver."""
    if name is not None and name not in SOLVERS:
        raise InputError(f"Unknown solver '{name}'. Choose from {', '.join(SOLVERS)}.")
    if name == "gurobi" and not gurobi.is_available():
        raise SolverError("Gurobi is not installed, or BILEVEL_NO_GUROBI is set. Run: pip install 'bilevel[gurobi]'")


def choose(program: Program, preferred: str | None = None, *, free_only: bool = False, free: str = "highs") -> str:
    """Returns the first solver that takes the program: `preferred` or else Gurobi, then `free`, then SCIP."""
    candidates = [free, "scip"]
    is_lp = program.is_linear and program.is_continuous
    if preferred:
        check_solver(preferred)
        candidates.insert(0, preferred)
    elif not (free_only or is_lp) and gurobi.is_available() and not gurobi.would_refuse(program):
        candidates.insert(0, "gurobi")
    return next(name for name in candidates if _backend(name).accepts(program))


def optimize(
    program: Program, request: Request, preferred: str | None = None, *, free_only: bool = False, free: str = "highs"
) -> Solution:
    """Solves globally, with the solver that `choose` picks. A refused licence is an error only for `preferred`."""
    name = choose(program, preferred, free_only=free_only, free=free)
    try:
        return run(_backend(name).solve, program, request, scale_columns=True)
    except SolverError as error:
        if name == preferred or name != "gurobi":
            raise
        _log.info("using a free solver: %s", error)
        return optimize(program, request, free_only=True, free=free)


def run(solve: Solve, program: Program, request: Request, *, scale_columns: bool = False) -> Solution:
    """Runs a back end's `solve` on a solver thread, and returns the solution in the caller's units.

    A solver that ignores its time limit is left behind, and its callbacks are no longer passed on.

    Raises:
        InputError: The request has options for an unknown solver, or one that the solver rejects.
        BaseException: Whatever one of the request's callbacks raised. It stops the solver first.
    """
    for name in request.settings.keys() - {*SOLVERS, _LOCAL_SOLVER}:
        raise unknown("solver", name, [*SOLVERS, _LOCAL_SOLVER])
    callbacks = _Callbacks(request)
    try:
        found = supervised(lambda: _solve(solve, program, callbacks, scale_columns=scale_columns), request.clock)
    except Overdue:
        _log.info("%s ignores its time limit, and is left behind", solve.__module__)
        return Solution(Outcome.STOPPED)
    finally:
        callbacks.is_closed = True
    if found.outcome is Outcome.FAILED:
        _log.info("%s failed: %s", solve.__module__, found.message)
    return found


def _backend(name: str) -> Backend:
    return cast(Backend, import_module(f".{name}", __package__))


class _Callbacks:
    """Guards a request's callbacks. An exception cannot pass through native code, so it is kept and stops the solve."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.error: BaseException | None = None
        self.is_closed = False

    def scaled_request(self, scaling: Scaling) -> Request:
        """Returns the request as the back end gets it: in the solver's units, with callbacks that never raise."""
        request = self.request

        def on_solution(point: Point) -> None:
            self._call(request.on_solution, scaling.unscale(point))

        def on_bound(bound: float) -> None:
            if math.isfinite(bound):
                self._call(request.on_bound, min(bound * scaling.objective, request.cutoff))

        def should_stop() -> bool:
            return bool(self._call(request.should_stop)) or self.error is not None or self.is_closed

        return replace(
            request,
            absolute_gap=request.absolute_gap / scaling.objective,
            cutoff=request.cutoff / scaling.objective,
            start=request.start and scaling.scale(request.start),
            on_solution=None if request.on_solution is None else on_solution,
            on_bound=None if request.on_bound is None else on_bound,
            should_stop=should_stop,
        )

    def _call(self, callback: Callable[..., object] | None, *arguments: Any) -> object:
        if callback is None or self.is_closed or self.error is not None:
            return None
        try:
            return callback(*arguments)
        except BaseException as error:
            self.error = error
            return None


def _solve(solve: Solve, program: Program, callbacks: _Callbacks, *, scale_columns: bool) -> Solution:
    request = callbacks.request
    evident = _without_a_solver(program, request)
    if evident is not None:
        return evident
    scaling = Scaling(program, columns=scale_columns)
    scaled_request = callbacks.scaled_request(scaling)
    with native_call():
        found = solve(scaling.program, scaled_request)
    if found.outcome is Outcome.UNBOUNDED and found.values is None:
        found = _unbounded_or_infeasible(solve, scaling.program, scaled_request)
    if callbacks.error is not None:
        raise callbacks.error
    bound = math.inf if found.outcome is Outcome.INFEASIBLE else found.bound * scaling.objective
    found = replace(found, bound=min(bound, request.cutoff))
    if found.values is None:
        return found
    if math.isnan(sum(found.values.values())):
        return Solution(Outcome.FAILED, message="the solver returned a value that is not a number")
    values = scaling.unscale(found.values)
    objective = found.objective if found.objective == -math.inf else program.objective.value(values)
    return replace(found, values=values, objective=objective)


def _without_a_solver(program: Program, request: Request) -> Solution | None:
    """Returns the solution in the cases that solvers refuse or disagree on, and else None."""
    if any(v.lower > v.upper for v in program.variables.values()) or any(map(_is_contradictory, program.rows)):
        return Solution(Outcome.INFEASIBLE, bound=math.inf)
    exprs = (program.objective, *(row.body for row in program.rows))
    if not all(math.isfinite(sum(expr.terms.values())) for expr in exprs):
        return Solution(Outcome.FAILED, message="a coefficient is infinite or not a number")
    if not program.variables:
        return Solution(Outcome.OPTIMAL, {}, program.objective.constant, program.objective.constant)
    request.clock.checkpoint()
    if request.clock.expired:
        return Solution(Outcome.STOPPED)
    return None


def _is_contradictory(row: Row) -> bool:
    return row.lower > row.upper or (not row.body.variables and row.excess({}) > TIGHT_TOLERANCE)


def _unbounded_or_infeasible(solve: Solve, program: Program, request: Request) -> Solution:
    """Decides by a feasibility problem: solvers say "unbounded" of a relaxation before they know of any point."""
    if not program.objective.variables:
        return Solution(Outcome.FAILED, message="the solver calls a constant objective unbounded")
    plain = Request(
        request.clock, tolerance=request.tolerance, settings=request.settings, should_stop=request.should_stop
    )
    found = solve(replace(program, objective=program.objective * 0.0), plain)
    if found.values is not None:
        return Solution(Outcome.UNBOUNDED, found.values, -math.inf)
    if found.outcome in (Outcome.INFEASIBLE, Outcome.STOPPED):
        return Solution(found.outcome)
    return Solution(Outcome.FAILED, message=found.message or "the program is unbounded or infeasible")
