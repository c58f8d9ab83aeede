"""The Gurobi back end, where it is installed: linear and quadratic programs, with integers, SOS1 and indicators."""

import math
import os
import threading
from functools import cache
from importlib.util import find_spec
from typing import Any, NamedTuple

from ..algebra.expr import Expr
from ..algebra.program import Program
from ..errors import SolverError
from ..numerics import NONLINEAR_TOLERANCE, TIGHT_TOLERANCE
from ..resources import thread_limit
from .interface import Deadline, Outcome, Request, Solution, rejected_option

_INFINITY = 1e30


class _Size(NamedTuple):
    """What a size-limited licence counts. Its limits are lower for quadratic programs."""

    variables: int
    rows: int
    degree: float

    @classmethod
    def of(cls, program: Program) -> "_Size":
        return cls(len(program.variables), len(program.rows), max(program.objective.degree(), program.row_degree, 1))

    def is_at_least(self, other: "_Size") -> bool:
        return self.variables >= other.variables and self.rows >= other.rows and self.degree >= other.degree


_refused: list[_Size] = []
# An environment takes a licence, and serves one thread. A forked process must neither use nor free its parent's.
_environments: dict[tuple[int, int], Any] = {}


def is_available() -> bool:
    """Returns whether gurobipy is installed, and BILEVEL_NO_GUROBI is not set."""
    return not os.environ.get("BILEVEL_NO_GUROBI") and _is_installed()


def would_refuse(program: Program) -> bool:
    """Returns whether the licence has already refused a program that was no larger."""
    return bool(_refused) and any(map(_Size.of(program).is_at_least, _refused))


def accepts(program: Program) -> bool:
    """Returns whether the program is at most quadratic."""
    return max(program.objective.degree(), program.row_degree) <= 2


def solve(program: Program, request: Request) -> Solution:
    """Solves the program. Raises `SolverError` if Gurobi or its licence refuses it."""
    import gurobipy as gp

    try:
        with gp.Model(env=_environment()) as model:
            columns = _load(model, program)
            _configure(model, columns, request)
            return _run(model, columns, request)
    except gp.GurobiError as error:
        if error.errno == gp.GRB.Error.SIZE_LIMIT_EXCEEDED:
            _refused.append(_Size.of(program))
        elif error.errno == gp.GRB.Error.NO_LICENSE:
            _refused.append(_Size(0, 0, 0))
        raise SolverError(
            f"Gurobi refused a model of {len(program.variables)} variables and {len(program.rows)} rows: {error}. "
            "Use a full licence, or leave the choice of solver to bilevel."
        ) from None


@cache
def _is_installed() -> bool:
    return find_spec("gurobipy") is not None


def _environment() -> Any:
    import gurobipy as gp

    key = os.getpid(), threading.get_ident()
    if key not in _environments:
        _environments[key] = gp.Env(params={"OutputFlag": 0})
    return _environments[key]


def _load(model: Any, program: Program) -> dict[int, Any]:
    import gurobipy as gp

    columns = {j: model.addVar(v.lower, v.upper, vtype="I" if v.integer else "C") for j, v in program.variables.items()}

    def expression(expr: Expr) -> Any:
        return gp.quicksum(math.prod((columns[j] for j in m), start=c) for m, c in expr.terms.items())  # type: ignore[index]

    def relations(expr: Expr, lower: float, upper: float) -> list[Any]:
        body = expression(expr)
        if lower == upper:
            return [body == upper]
        return [side <= limit for side, limit in ((body, upper), (-body, -lower)) if math.isfinite(limit)]

    for row in program.rows:
        for relation in relations(row.body, row.lower, row.upper):
            model.addConstr(relation)
    for members in program.sos1:
        model.addSOS(gp.GRB.SOS_TYPE1, [columns[j] for j in members])
    for rule in program.indicators:
        for relation in relations(rule.row.body, rule.row.lower, rule.row.upper):
            model.addGenConstrIndicator(columns[rule.variable], bool(rule.value), relation)
    model.setObjective(expression(program.objective))
    return columns


def _configure(model: Any, columns: dict[int, Any], request: Request) -> None:
    import gurobipy as gp

    parameters: dict[str, Any] = {
        "TimeLimit": request.clock.remaining,
        "MIPGap": request.gap,
        "MIPGapAbs": request.absolute_gap,
        "Cutoff": request.cutoff,
        "Seed": request.seed % 2**30,
        "Threads": thread_limit() or request.threads,
        "NonConvex": 2,
        # Gurobi would otherwise turn SOS1 into big-M rows, whose tolerance breaks complementarity.
        "PreSOS1BigM": 0,
        "IntFeasTol": max(request.tolerance or NONLINEAR_TOLERANCE, TIGHT_TOLERANCE),
    }
    if request.tolerance is not None:
        parameters["FeasibilityTol"] = max(request.tolerance, TIGHT_TOLERANCE)
    if request.cautious:
        parameters["Presolve"] = 0
    if request.node_limit is not None:
        parameters["NodeLimit"] = request.node_limit
    for name, value in {**parameters, **request.settings.get("gurobi", {})}.items():
        try:
            model.setParam(name, value)
        except (gp.GurobiError, TypeError, ValueError):
            raise rejected_option("Gurobi", name, value) from None
    for j, value in (request.start or {}).items():
        if j in columns:
            columns[j].Start = value


def _run(model: Any, columns: dict[int, Any], request: Request) -> Solution:
    from gurobipy import GRB

    deadline = Deadline(request.clock)
    # Only at these places does Gurobi let the time limit be renewed.
    may_pause = {getattr(GRB.Callback, name) for name in ("PRESOLVE", "SIMPLEX", "BARRIER", "MIP", "MIPSOL", "MIPNODE")}

    def callback(_: Any, where: int) -> None:
        if where == GRB.Callback.MIPSOL and request.on_solution is not None:
            request.on_solution(dict(zip(columns, model.cbGetSolution(list(columns.values())), strict=True)))
        elif where == GRB.Callback.MIP and request.on_bound is not None:
            bound = model.cbGet(GRB.Callback.MIP_OBJBND)
            request.on_bound(bound if abs(bound) < _INFINITY else -math.inf)
        if where in may_pause:
            is_over = request.stop_now()
            if deadline.has_moved():
                model.cbSetParam("TimeLimit", model.cbGet(GRB.Callback.RUNTIME) + request.clock.remaining)
        else:
            is_over = request.clock.expired
        if is_over:
            model.terminate()

    model.optimize(callback)
    outcome = {
        GRB.OPTIMAL: Outcome.OPTIMAL,
        GRB.INFEASIBLE: Outcome.INFEASIBLE,
        GRB.CUTOFF: Outcome.INFEASIBLE,
        GRB.UNBOUNDED: Outcome.UNBOUNDED,
        GRB.INF_OR_UNBD: Outcome.UNBOUNDED,
        GRB.NUMERIC: Outcome.FAILED,
        GRB.SUBOPTIMAL: Outcome.FAILED,
    }.get(model.Status, Outcome.STOPPED)
    values = {j: column.X for j, column in columns.items()} if model.SolCount else None
    bound = -math.inf
    if model.IsMIP and outcome in (Outcome.OPTIMAL, Outcome.STOPPED):
        bound = getattr(model, "ObjBound", -math.inf)
    elif outcome is Outcome.OPTIMAL:
        bound = getattr(model, "ObjBound", model.ObjVal)
    message = f"Gurobi ended with status {model.Status}: numerical trouble" if outcome is Outcome.FAILED else ""
    return Solution(outcome, values, bound=bound if abs(bound) < _INFINITY else -math.inf, message=message)
