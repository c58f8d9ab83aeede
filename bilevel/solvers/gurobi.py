"""Gurobi, where it is installed: linear and quadratic programs, with integers, SOS1 and indicators."""

import math
import os
from functools import cache
from importlib.util import find_spec
from typing import Any

from ..algebra.expr import Expr
from ..algebra.program import Program
from ..errors import SolverError
from ..resources import thread_limit
from .interface import Outcome, Request, Solution

_INFINITY = 1e30


def is_available() -> bool:
    return not os.environ.get("BILEVEL_NO_GUROBI") and _is_installed()


@cache
def _is_installed() -> bool:
    return find_spec("gurobipy") is not None


def accepts(program: Program) -> bool:
    return max(program.objective.degree(), program.row_degree) <= 2


def solve(program: Program, request: Request) -> Solution:
    """Raises SolverError if the licence refuses."""
    import gurobipy as gp

    try:
        with gp.Env(params={"OutputFlag": 0}) as environment, gp.Model(env=environment) as model:
            return _run(model, _load(model, program), request)
    except gp.GurobiError as error:
        raise SolverError(
            f"Gurobi refused a model of {len(program.variables)} variables and {len(program.rows)} rows: {error}. "
            "Use a full licence, or leave the choice of solver to bilevel."
        ) from None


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


def _run(model: Any, columns: dict[int, Any], request: Request) -> Solution:
    from gurobipy import GRB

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
        "IntFeasTol": max(request.tolerance or 1e-8, 1e-9),
    }
    if request.tolerance is not None:
        parameters["FeasibilityTol"] = max(request.tolerance, 1e-9)
    if request.cautious:
        parameters["Presolve"] = 0
    if request.node_limit is not None:
        parameters["NodeLimit"] = request.node_limit
    for name, value in {**parameters, **request.settings.get("gurobi", {})}.items():
        model.setParam(name, value)
    for j, value in (request.start or {}).items():
        if j in columns:
            columns[j].Start = value

    def watch(_: Any, where: int) -> None:
        if where == GRB.Callback.MIPSOL and request.on_solution is not None:
            request.on_solution(dict(zip(columns, model.cbGetSolution(list(columns.values())), strict=True)))
        elif where == GRB.Callback.MIP and request.on_bound is not None:
            bound = model.cbGet(GRB.Callback.MIP_OBJBND)
            request.on_bound(bound if abs(bound) < _INFINITY else -math.inf)
        if request.stop_now():
            model.terminate()

    model.optimize(watch)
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
    return Solution(outcome, values, bound=bound if abs(bound) < _INFINITY else -math.inf)
