"""Solves a strictly convex quadratic follower whose Hessian does not depend on the decision, on a loaded solver."""

import numpy as np

from .. import numerics
from ..algebra.expr import Expr, linear_variable
from ..algebra.vectorised import Array
from ..certification.checker import SolutionChecker
from ..certification.curvature import has_one_response
from ..clock import Clock
from ..model.structure import Kind, Level, Structure
from ..solvers.interface import Outcome
from .batch import Batch
from .general import Fallback
from .linear import own_rows
from .parametric import ParametricLP

_MOST_VARIABLES = 500
"""The Hessian is dense."""


def is_plain_quadratic(problem: Structure, follower: Level) -> bool:
    """True if `QuadraticSolver` takes the follower."""
    if follower.kind is not Kind.CONVEX or follower.duals or follower.own_objective.degree(follower.own) != 2:
        return False
    if any(row.body.degree(follower.own) > 1 for row in follower.rows):
        return False
    terms = follower.own_objective.split(follower.own)
    if any(len(monomial) == 2 and coefficient.variables for monomial, coefficient in terms.items()):
        return False
    if numerics.exceeds_size_limit("a loaded QP", len(follower.variables), _MOST_VARIABLES, "variables"):
        return False
    return has_one_response(problem, follower)


class QuadraticSolver:
    """Minimises y'Hy / 2 + c(x)'y over linear rows."""

    def __init__(self, checker: SolutionChecker, follower: Level) -> None:
        self._fallback = Fallback(checker, [follower])
        self._variables = list(follower.variables)
        terms = follower.own_objective.split(follower.own)
        costs = {j: cost for monomial, cost in terms.items() if (j := linear_variable(monomial)) is not None}
        variables = {j: checker.problem.variables[j] for j in follower.variables}
        self._qp = ParametricLP(variables, costs, own_rows(follower))
        curved = Expr({monomial: each.constant for monomial, each in terms.items() if len(monomial) == 2})
        self._qp.lp.set_curvature(_hessian(curved, self._qp.lp.column))

    def solve(self, batch: Batch, clock: Clock, *, ties: bool) -> None:
        solver, data = self._qp.lp, self._qp.data(batch.points)
        for column in np.flatnonzero(batch.has_response).tolist():
            outcome = Outcome.FAILED
            if data.is_defined[column]:
                self._qp.load(data, column)
                outcome = solver.solve(clock)
            if outcome is Outcome.OPTIMAL:
                batch.points[self._variables, column] = np.clip(solver.values(), solver.lower, solver.upper) + 0.0
            elif outcome is Outcome.INFEASIBLE:
                batch.has_response[column] = False
            else:
                self._fallback.solve_all(batch, column, clock, ties=ties)


def _hessian(quadratic: Expr, column: dict[int, int]) -> Array:
    hessian = np.zeros((len(column), len(column)))
    for monomial, coefficient in quadratic.terms.items():
        first, second = (column[j] for j in monomial if isinstance(j, int))
        hessian[first, second] += coefficient
        hessian[second, first] += coefficient
    return hessian
