"""HiGHS: linear, mixed-integer linear and convex quadratic programs."""

import math
import os
import threading
from typing import Any

import highspy
import numpy as np

from ..algebra.program import Program, Row
from ..resources import thread_limit
from .dual_bound import dual_bound
from .interface import Outcome, Request, Solution
from .threads import on_solver_thread

TRIANGULAR = int(highspy.HessianFormat.kTriangular)
_STATUS = highspy.HighsModelStatus
_OUTCOMES = {
    _STATUS.kOptimal: Outcome.OPTIMAL,
    _STATUS.kInfeasible: Outcome.INFEASIBLE,
    _STATUS.kObjectiveBound: Outcome.INFEASIBLE,
    _STATUS.kUnbounded: Outcome.UNBOUNDED,
    _STATUS.kUnboundedOrInfeasible: Outcome.UNBOUNDED,
    _STATUS.kTimeLimit: Outcome.STOPPED,
    _STATUS.kInterrupt: Outcome.STOPPED,
    _STATUS.kSolutionLimit: Outcome.STOPPED,
    _STATUS.kIterationLimit: Outcome.STOPPED,
}
# Below this, an LP ends before anyone could press Ctrl-C, and the callback would only slow it.
_ROWS_WORTH_INTERRUPTING = 5000
# The active-set method can cycle for ever.
_QP_ITERATIONS_PER_DIMENSION = 100
_ROUNDING = 1e-10


def accepts(program: Program) -> bool:
    return program.is_linear and not (program.sos1 or program.indicators)


def silent() -> Any:
    """An empty `Highs`."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    # On a thread of the host's, the size of the pool is the host's business.
    if threads := thread_limit() or int(on_solver_thread()):
        _limit_threads(highs, threads)
    return highs


def keep_warm(highs: Any, primal_tolerance: float, dual_tolerance: float) -> Any:
    """Sets up a `Highs` whose every LP starts from the last basis."""
    highs.setOptionValue("presolve", "off")
    highs.setOptionValue("primal_feasibility_tolerance", primal_tolerance)
    highs.setOptionValue("dual_feasibility_tolerance", dual_tolerance)
    return highs


def load(program: Program) -> Any:
    """A silent `Highs` that holds the program's linear part. Columns and rows keep the program's order."""
    column = {j: k for k, j in enumerate(program.variables)}
    starts, indices, entries = [0], [], []
    for row in program.rows:
        for j, coefficient in row.body.linear.items():
            indices.append(column[j])
            entries.append(coefficient)
        starts.append(len(indices))
    costs = program.objective.linear
    variables = program.variables.values()
    leeway = np.array([_leeway(program, row) for row in program.rows]) if program.has_integers else 0.0
    highs = silent()
    highs.setOptionValue("small_matrix_value", 1e-12)
    highs.passModel(
        len(column),
        len(program.rows),
        len(indices),
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        program.objective.constant,
        np.array([costs.get(j, 0.0) for j in column], dtype=float),
        np.array([v.lower for v in variables], dtype=float),
        np.array([v.upper for v in variables], dtype=float),
        np.array([row.lower - row.body.constant for row in program.rows], dtype=float) - leeway,
        np.array([row.upper - row.body.constant for row in program.rows], dtype=float) + leeway,
        np.array(starts, dtype=np.int32),
        np.array(indices, dtype=np.int32),
        np.array(entries, dtype=float),
        np.array([v.integer for v in variables], dtype=np.int32),
    )
    return highs


def _leeway(program: Program, row: Row) -> float:
    """Presolving forgives no rounding in a limit on integers, at any tolerance: `2 y - 4 z <= -1e-11` loses (0, 0)."""
    slopes = row.body.linear
    if row.lower == row.upper or not all(program.variables[j].integer for j in slopes):
        return 0.0
    if all(math.isinf(limit) or (limit - row.body.constant) % 1 == 0 for limit in (row.lower, row.upper)):
        return 0.0
    return _ROUNDING * min(map(abs, slopes.values()), default=0.0)


def _limit_threads(highs: Any, threads: int) -> None:
    # HiGHS keeps a pool for each thread that calls it, and refuses to run with another size until that is reset.
    if getattr(_pool, "size", None) != threads:
        _end_pool()
        _pool.size = threads
    highs.setOptionValue("threads", threads)


def _end_pool() -> None:
    highspy.Highs.resetGlobalScheduler(True)
    _pool.size = None


_pool = threading.local()
if hasattr(os, "register_at_fork"):
    # A forked process would inherit the record of the pool without its threads, and wait for them for ever.
    os.register_at_fork(before=_end_pool)


def outcome(highs: Any) -> Outcome:
    return _OUTCOMES.get(highs.getModelStatus(), Outcome.FAILED)


def solve(program: Program, request: Request) -> Solution:
    """A quadratic objective must be convex, and is for continuous variables only."""
    highs = load(program)
    if highs.getNumCol() != len(program.variables):
        return Solution(Outcome.FAILED)
    options: dict[str, Any] = {"time_limit": request.clock.remaining, "random_seed": request.seed % 2**31}
    if request.cautious:
        options["presolve"] = "off"
    if request.tolerance is not None:
        options |= {f"{kind}_feasibility_tolerance": request.tolerance for kind in ("primal", "dual", "mip")}
    if program.objective.degree() > 1:
        _pass_hessian(highs, program)
        options |= quadratic_options(len(program.variables) + len(program.rows))
    if program.has_integers:
        options |= {"mip_rel_gap": request.gap, "mip_abs_gap": request.absolute_gap, "objective_bound": request.cutoff}
        if request.node_limit is not None:
            options["mip_max_nodes"] = request.node_limit
        _watch_search(highs, program, request)
    elif len(program.rows) > _ROWS_WORTH_INTERRUPTING:
        highs.cbSimplexInterrupt += lambda event: event.interrupt(request.stop_now())
    for name, value in {**options, **request.settings.get("highs", {})}.items():
        highs.setOptionValue(name, value)
    highs.run()
    if not program.has_integers and highs.getModelStatus() == _STATUS.kInfeasible:
        # Presolve has been known to call an unbounded LP infeasible; the simplex method settles it.
        highs.setOptionValue("presolve", "off")
        highs.run()
    status, info = outcome(highs), highs.getInfo()
    feasible = status is Outcome.OPTIMAL or info.primal_solution_status == highspy.kSolutionStatusFeasible
    values = dict(zip(program.variables, highs.getSolution().col_value, strict=True)) if feasible else None
    bound = -math.inf
    if program.has_integers and status in (Outcome.OPTIMAL, Outcome.STOPPED):
        bound = info.mip_dual_bound
    elif status is Outcome.OPTIMAL:
        bound = info.objective_function_value
        if request.checked and values is not None:
            bound = dual_bound(program, highs.getSolution().row_dual, values)
    return Solution(status, values, bound=bound)


def quadratic_options(dimensions: int) -> dict[str, Any]:
    return {"qp_regularization_value": 0.0, "qp_iteration_limit": _QP_ITERATIONS_PER_DIMENSION * dimensions}


def _pass_hessian(highs: Any, program: Program) -> None:
    column = {j: k for k, j in enumerate(program.variables)}
    lower_triangle: list[dict[int, float]] = [{k: 0.0} for k in range(len(column))]
    for monomial, coefficient in program.objective.nonlinear.terms.items():
        first, second = sorted(column[j] for j in monomial if isinstance(j, int))
        lower_triangle[first][second] = coefficient * (2 if first == second else 1)
    starts = np.cumsum([0, *map(len, lower_triangle)], dtype=np.int32)
    indices = np.array([k for entries in lower_triangle for k in entries], dtype=np.int32)
    values = np.array([value for entries in lower_triangle for value in entries.values()])
    highs.passHessian(len(column), len(values), TRIANGULAR, starts, indices, values)


def _watch_search(highs: Any, program: Program, request: Request) -> None:
    def on_progress(event: Any) -> None:
        if request.on_bound is not None:
            request.on_bound(event.data_out.mip_dual_bound)
        event.interrupt(request.stop_now())

    highs.cbMipInterrupt += on_progress
    if (report := request.on_solution) is not None:
        highs.cbMipImprovingSolution += lambda event: report(
            dict(zip(program.variables, map(float, event.data_out.mip_solution), strict=True))
        )
    if start := request.start:
        known = [(k, start[j]) for k, j in enumerate(program.variables) if j in start]
        highs.setSolution(len(known), np.array([k for k, _ in known], dtype=np.int32), np.array([v for _, v in known]))
