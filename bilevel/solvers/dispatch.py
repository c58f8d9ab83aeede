"""Picks a solver by the program's class, and hides its units and quirks."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any

from ..algebra.program import Program, Row, coefficient_range, typical_coefficient
from ..errors import InputError, SolverError
from . import gurobi
from .interface import Outcome, Request, Solution
from .threads import Overdue, on_solver_thread, supervised
from .units import solve_in_units

SOLVERS = ("highs", "scip", "gurobi")
# Solvers' tolerances are absolute, and meant for coefficients of about this size.
_COMFORTABLE = (1.0, 1024.0)
_EMPTY_ROW_TOLERANCE = 1e-9

Backend = Callable[[Program, Request], Solution]


def check_solver(name: str | None) -> None:
    if name is not None and name not in SOLVERS:
        raise InputError(f"Unknown solver '{name}'. Choose from {', '.join(SOLVERS)}.")
    if name == "gurobi" and not gurobi.is_available():
        raise SolverError("Gurobi is not installed, or BILEVEL_NO_GUROBI is set. Run: pip install 'bilevel[gurobi]'")


def choose(program: Program, preferred: str | None = None, *, free_only: bool = False, free: str = "highs") -> str:
    """The preferred solver if it takes this class of program, else the best that does. `free` is tried before SCIP."""
    plain_lp = program.is_linear and program.is_continuous
    commercial = [] if free_only or plain_lp or not gurobi.is_available() else ["gurobi"]
    candidates = [*([preferred] if preferred else commercial), free, "scip"]
    return next(name for name in candidates if import_module(f".{name}", __package__).accepts(program))


def optimize(
    program: Program, request: Request, preferred: str | None = None, *, free_only: bool = False, free: str = "highs"
) -> Solution:
    """Solves globally. A licence that refuses the program is an error only if that solver was asked for."""
    name = choose(program, preferred, free_only=free_only, free=free)
    try:
        return solve_in_units(partial(run, import_module(f".{name}", __package__).solve), program, request)
    except SolverError:
        if name == preferred or name != "gurobi":
            raise
        return optimize(program, request, free_only=True, free=free)


def run(backend: Backend, program: Program, request: Request) -> Solution:
    """Runs one back end on a solver thread. If it ignores its clock, it is left behind and no longer heard."""
    if on_solver_thread():
        return _run_scaled(backend, program, request)
    is_left = False

    def unless_left(callback: Callable[[Any], object] | None) -> Callable[[Any], object] | None:
        return callback and (lambda news: is_left or callback(news))

    heard = replace(request, on_solution=unless_left(request.on_solution), on_bound=unless_left(request.on_bound))
    try:
        return supervised(partial(_run_scaled, backend, program, heard), request.clock)
    except Overdue:
        return Solution(Outcome.STOPPED)
    finally:
        is_left = True


def _run_scaled(backend: Backend, program: Program, request: Request) -> Solution:
    """Scales the objective and the rows, and answers in the caller's units."""
    if _is_plainly_infeasible(program):
        return Solution(Outcome.INFEASIBLE, bound=math.inf)
    exprs = (program.objective, *(row.body for row in program.rows))
    if not all(math.isfinite(sum(expr.terms.values())) for expr in exprs):
        return Solution(Outcome.FAILED)
    if not program.variables:
        return Solution(Outcome.OPTIMAL, {}, program.objective.constant, program.objective.constant)
    request.clock.checkpoint()
    if request.clock.expired:
        return Solution(Outcome.STOPPED)
    scale = typical_coefficient(program.objective)
    scale /= min(max(scale, _COMFORTABLE[0]), _COMFORTABLE[1])
    scaled = replace(
        program,
        objective=program.objective / scale,
        rows=[scaled_row(row) for row in program.rows if row.body.variables],
    )
    found = backend(
        scaled,
        replace(
            request,
            absolute_gap=request.absolute_gap / scale,
            cutoff=request.cutoff / scale,
            on_bound=request.on_bound and partial(_report_bound, request, scale),
        ),
    )
    if found.values is not None and math.isnan(sum(found.values.values())):
        return Solution(Outcome.FAILED)
    if found.outcome is Outcome.UNBOUNDED and found.values is None:
        return _unbounded_or_infeasible(backend, scaled, request)
    bound = math.inf if found.outcome is Outcome.INFEASIBLE else found.bound * scale
    objective = math.inf if found.values is None else program.objective.value(found.values)
    return Solution(found.outcome, found.values, objective, min(bound, request.cutoff))


def _report_bound(request: Request, scale: float, bound: float) -> None:
    if request.on_bound is not None and math.isfinite(bound):
        request.on_bound(min(bound * scale, request.cutoff))


def _is_plainly_infeasible(program: Program) -> bool:
    return any(v.lower > v.upper for v in program.variables.values()) or any(
        row.lower > row.upper or (not row.body.variables and row.excess({}) > _EMPTY_ROW_TOLERANCE)
        for row in program.rows
    )


def scaled_row(row: Row) -> Row:
    """Divided by a power of two, if all its coefficients are small or all are large."""
    smallest, largest = coefficient_range([row.body])
    if largest >= _COMFORTABLE[0] and smallest <= _COMFORTABLE[1]:
        return row
    scale = 2.0 ** math.floor(math.log2(largest if largest < _COMFORTABLE[0] else smallest))
    return Row(row.body / scale, row.lower / scale, row.upper / scale, row.name)


def _unbounded_or_infeasible(backend: Backend, program: Program, request: Request) -> Solution:
    """Solvers say "unbounded" of a relaxation before they know that any point exists."""
    if not program.objective.variables:
        return Solution(Outcome.FAILED)
    plain = Request(request.clock, tolerance=request.tolerance, settings=request.settings)
    found = backend(replace(program, objective=program.objective * 0.0), plain)
    if found.values is not None:
        return Solution(Outcome.UNBOUNDED, found.values, -math.inf)
    return Solution(found.outcome, bound=math.inf if found.outcome is Outcome.INFEASIBLE else -math.inf)
