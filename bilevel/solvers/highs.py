"""The HiGHS back end: linear, mixed-integer linear and convex quadratic programs."""

import math
import os
import threading
import weakref
from collections.abc import Callable, Mapping
from typing import Any

import highspy
import numpy as np

from ..algebra.program import Program, Row
from ..numerics import FINEST_TOLERANCE, ROUNDOFF
from ..resources import thread_limit
from .dual_bound import dual_bound
from .interface import Deadline, Outcome, Request, Solution, rejected_option
from .threads import on_solver_thread

TRIANGULAR = int(highspy.HessianFormat.kTriangular)

_ERROR = highspy.HighsStatus.kError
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


def accepts(program: Program) -> bool:
    """Returns whether the program is an LP or a MILP. A caller that knows a QP to be convex may pass it too."""
    return program.is_linear and not (program.sos1 or program.indicators)


def solve(program: Program, request: Request) -> Solution:
    """Solves the program. A quadratic objective must be convex, and is for continuous variables only."""
    model = new_model()
    is_quadratic = program.objective.degree() > 1
    if load(model, program) == _ERROR or (is_quadratic and _load_hessian(model, program) == _ERROR):
        return Solution(Outcome.FAILED, message="HiGHS refused the program: a number is too large or undefined")
    set_options(model, _options(program, request))
    if program.has_integers:
        _set_start(model, program, request.start or {})
        _add_mip_callbacks(model, program, request)
    elif len(program.rows) > _ROWS_WORTH_INTERRUPTING:
        model.cbSimplexInterrupt += _interrupter(model, request)
    status = model.run()
    if not program.has_integers and model.getModelStatus() == _STATUS.kInfeasible:
        # Presolve has been known to call an unbounded LP infeasible; the simplex method settles it.
        model.setOptionValue("presolve", "off")
        status = model.run()
    outcome = Outcome.FAILED if status == _ERROR else _OUTCOMES.get(model.getModelStatus(), Outcome.FAILED)
    values = None
    if outcome is Outcome.OPTIMAL or has_feasible_point(model):
        values = dict(zip(program.variables, model.getSolution().col_value, strict=True))
    bound = -math.inf
    if program.has_integers and outcome in (Outcome.OPTIMAL, Outcome.STOPPED):
        bound = model.getInfo().mip_dual_bound
    elif outcome is Outcome.OPTIMAL and request.checked and values is not None:
        bound = dual_bound(program, model.getSolution().row_dual, values)
    elif outcome is Outcome.OPTIMAL:
        bound = model.getObjectiveValue()
    return Solution(outcome, values, bound=bound, message=describe_status(model) if outcome is Outcome.FAILED else "")


def new_model() -> Any:
    """Returns an empty, silent `Highs`."""
    model = highspy.Highs()
    model.setOptionValue("output_flag", False)
    model.setOptionValue("small_matrix_value", ROUNDOFF)
    threads = thread_limit()
    # On a thread of the host's, the size of the pool is the host's business.
    if threads is not None or on_solver_thread():
        _limit_threads(model, threads or 1)
    return model


def load(model: Any, program: Program) -> Any:
    """Passes the program's linear part, with columns and rows in the program's order. Returns HiGHS's status."""
    column = {j: k for k, j in enumerate(program.variables)}
    starts, indices, entries = [0], [], []
    for row in program.rows:
        for j, coefficient in row.body.linear.items():
            indices.append(column[j])
            entries.append(coefficient)
        starts.append(len(indices))
    costs = program.objective.linear
    variables = program.variables.values()
    padding = np.array([_padding(program, row) for row in program.rows]) if program.has_integers else 0.0
    return model.passModel(
        len(column),
        len(program.rows),
        len(indices),
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        program.objective.constant,
        np.array([costs.get(j, 0.0) for j in column], dtype=float),
        np.array([v.lower for v in variables], dtype=float),
        np.array([v.upper for v in variables], dtype=float),
        np.array([row.lower - row.body.constant for row in program.rows], dtype=float) - padding,
        np.array([row.upper - row.body.constant for row in program.rows], dtype=float) + padding,
        np.array(starts, dtype=np.int32),
        np.array(indices, dtype=np.int32),
        np.array(entries, dtype=float),
        np.array([v.integer for v in variables], dtype=np.int32),
    )


def set_options(model: Any, options: Mapping[str, Any]) -> None:
    """Sets native options. Raises `InputError` for one that HiGHS rejects."""
    for name, value in options.items():
        try:
            status = model.setOptionValue(name, value)
        except TypeError:
            status = _ERROR
        if status == _ERROR:
            raise rejected_option("HiGHS", name, value)


def quadratic_options(dimensions: int) -> dict[str, Any]:
    """Returns the options for a QP with so many columns and rows in all."""
    return {"qp_regularization_value": 0.0, "qp_iteration_limit": _QP_ITERATIONS_PER_DIMENSION * dimensions}


def has_feasible_point(model: Any) -> bool:
    """Returns whether the last run ended with a primal feasible point."""
    return bool(model.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible)


def describe_status(model: Any) -> str:
    """Returns the last run's status in words."""
    return f"HiGHS ended with the status '{model.modelStatusToString(model.getModelStatus())}'"


def _options(program: Program, request: Request) -> dict[str, Any]:
    options: dict[str, Any] = {"time_limit": float(request.clock.remaining), "random_seed": int(request.seed) % 2**31}
    if request.cautious:
        options["presolve"] = "off"
    if request.tolerance is not None:
        for kind in ("primal", "dual", "mip"):
            options[f"{kind}_feasibility_tolerance"] = max(float(request.tolerance), FINEST_TOLERANCE)
    if program.objective.degree() > 1:
        options |= quadratic_options(len(program.variables) + len(program.rows))
    if program.has_integers:
        options["mip_rel_gap"] = float(request.gap)
        options["mip_abs_gap"] = float(request.absolute_gap)
        options["objective_bound"] = float(request.cutoff)
        if request.node_limit is not None:
            options["mip_max_nodes"] = min(int(request.node_limit), highspy.kHighsIInf)
    return {**options, **request.settings.get("highs", {})}


def _padding(program: Program, row: Row) -> float:
    """Returns how far to widen an inequality on integers whose bound is fractional.

    Presolve forgives no roundoff there, at any tolerance: `2 y - 4 z <= -1e-11` loses (0, 0).
    """
    slopes = row.body.linear
    if row.lower == row.upper or not all(program.variables[j].integer for j in slopes):
        return 0.0
    if all(math.isinf(bound) or (bound - row.body.constant) % 1 == 0 for bound in (row.lower, row.upper)):
        return 0.0
    return FINEST_TOLERANCE * min(map(abs, slopes.values()), default=0.0)


def _load_hessian(model: Any, program: Program) -> Any:
    column = {j: k for k, j in enumerate(program.variables)}
    lower_triangle: list[dict[int, float]] = [{k: 0.0} for k in range(len(column))]
    for monomial, coefficient in program.objective.nonlinear.terms.items():
        first, second = sorted(column[j] for j in monomial if isinstance(j, int))
        lower_triangle[first][second] = coefficient * (2 if first == second else 1)
    starts = np.cumsum([0, *map(len, lower_triangle)], dtype=np.int32)
    indices = np.array([k for entries in lower_triangle for k in entries], dtype=np.int32)
    values = np.array([value for entries in lower_triangle for value in entries.values()])
    return model.passHessian(len(column), len(values), TRIANGULAR, starts, indices, values)


def _set_start(model: Any, program: Program, start: Mapping[int, float]) -> None:
    """A start is a hint, so it does not matter if HiGHS refuses it."""
    known = {k: start[j] for k, j in enumerate(program.variables) if j in start}
    if known:
        model.setSolution(len(known), np.array(list(known), dtype=np.int32), np.array(list(known.values())))


def _interrupter(model: Any, request: Request) -> Callable[[Any], None]:
    """Returns the callback that stops the run when asked to, and renews its time limit after a pause."""
    deadline = Deadline(request.clock)
    started = request.clock.elapsed
    owner = weakref.proxy(model)  # The model holds the callback, and must be freed as soon as it is dropped.

    def interrupt(event: Any) -> None:
        event.interrupt(request.stop_now())
        if deadline.has_moved():
            owner.setOptionValue("time_limit", request.clock.elapsed - started + request.clock.remaining)

    return interrupt


def _add_mip_callbacks(model: Any, program: Program, request: Request) -> None:
    interrupt = _interrupter(model, request)

    def on_progress(event: Any) -> None:
        if request.on_bound is not None:
            request.on_bound(event.data_out.mip_dual_bound)
        interrupt(event)

    model.cbMipInterrupt += on_progress
    if (report := request.on_solution) is not None:
        model.cbMipImprovingSolution += lambda event: report(
            dict(zip(program.variables, map(float, event.data_out.mip_solution), strict=True))
        )


def _limit_threads(model: Any, threads: int) -> None:
    # HiGHS keeps a pool for each thread that calls it, and refuses to run with another size until that is reset.
    if getattr(_pool, "size", None) != threads:
        _end_pool()
        _pool.size = threads
    model.setOptionValue("threads", threads)


def _end_pool() -> None:
    highspy.Highs.resetGlobalScheduler(True)
    _pool.size = None


_pool = threading.local()
if hasattr(os, "register_at_fork"):
    # A forked process would inherit the record of the pool without its threads, and wait for them for ever.
    os.register_at_fork(before=_end_pool)
