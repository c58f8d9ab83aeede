"""Measures how far a batch of points is from being feasible for the leader."""

import math

import numpy as np

from .. import numerics
from ..algebra.compiled import CompiledExprs
from ..algebra.expr import Expr, monomial_variables
from ..algebra.program import Row, Variable, coefficient_range
from ..algebra.vectorised import Array
from ..certification.tolerances import ROUNDING, row_allowance
from ..clock import Clock
from ..model.structure import Structure
from ..solvers.interface import Outcome
from .parametric import ParametricLP
from .separable_form import linear_row


class RowViolations:
    """The violation of some rows of a scaled problem: each row's excess over its largest coefficient, summed.

    A row that the certificate forgives adds nothing, and one that is undefined adds 1.
    """

    def __init__(self, problem: Structure, rows: list[Row]) -> None:
        self._bodies = CompiledExprs(row.body for row in rows)
        self._lower = np.array([row.lower for row in rows])[:, None]
        self._upper = np.array([row.upper for row in rows])[:, None]
        self._sizes = np.array([coefficient_range([row.body])[1] for row in rows])[:, None]
        is_integer = [
            all(problem.variables[j].integer for j in monomial_variables(monomial))
            for monomial in self._bodies.monomials
        ]
        self._shares = np.where(is_integer, ROUNDING, numerics.FEASIBILITY)[:, None]
        zero = dict.fromkeys(range(len(problem.variables)), 0.0)
        polynomials = (Expr({m: c for m, c in row.body.terms.items() if _is_a_product(m)}) for row in rows)
        self._least_allowed = np.array([row_allowance(problem, Row(each), zero) for each in polynomials])[:, None]

    def __call__(self, points: Array) -> Array:
        terms = self._bodies.terms(points)
        values = self._bodies.sums(terms)
        with np.errstate(all="ignore"):
            excess = np.maximum(self._lower - values, values - self._upper)
            allowed = self._least_allowed + self._bodies.sums(np.abs(terms) * self._shares)
            violations = np.where(excess > allowed, excess / self._sizes, 0.0)
        return np.asarray(np.where(np.isfinite(values), violations, 1.0).sum(axis=0))


def _is_a_product(monomial: tuple[object, ...]) -> bool:
    return all(isinstance(factor, int) for factor in monomial)


class FollowerInfeasibility:
    """The least total violation of the followers' linear rows at a decision, from an elastic LP."""

    def __init__(self, problem: Structure) -> None:
        own = frozenset(j for follower in problem.followers for j in follower.variables)
        variables = {j: problem.variables[j] for j in sorted(own)}
        costs: dict[int, Expr] = {}
        rows = []
        for row in (row for follower in problem.followers for row in follower.rows):
            if (linear := linear_row(row, own)) is None or not linear.coefficients:
                continue
            _, size = coefficient_range([row.body])
            for sign in (1.0, -1.0):
                slack = len(problem.variables) + len(costs)
                variables[slack] = Variable("slack", 0.0, math.inf)
                costs[slack] = Expr.of(1.0)
                linear.coefficients[slack] = Expr.of(sign * size)
            rows.append(linear)
        self._elastic = ParametricLP(variables, costs, rows)

    def __call__(self, points: Array, clock: Clock) -> Array:
        """Returns a positive measure for each point. It is 1 where those rows can hold, or the LP fails."""
        data, lp = self._elastic.data(points), self._elastic.lp
        measures = np.ones(points.shape[1])
        for column in np.flatnonzero(data.is_defined).tolist():
            self._elastic.load(data, column)
            if lp.solve(clock) is Outcome.OPTIMAL and lp.objective > numerics.ROUNDOFF:
                measures[column] = lp.objective
        return measures
