"""An oracle for integer followers with few responses: it compares them all at once, whatever the functions are."""

import math
from collections.abc import Sequence

import numpy as np

from bilevel import numerics
from bilevel._building import CompiledExprs
from bilevel._building.lattice import integer_points, meets_rows, values_and_sizes
from bilevel.toolkit import Expr, Level, Structure
from bilevel.toolkit.algebra import Array, monomial_variables

from .core.space import DecisionSpace, has_independent_followers, own_rows
from .evaluation import FOLLOWER_INFEASIBLE, RULED_OUT, UNKNOWN, DecisionOracle, Evaluation

# Beyond this many numbers for each decision, a solver is likely to be quicker.
_MOST_NUMBERS = 3_000_000
_NUMBERS_IN_THE_TIME_OF_AN_LP = 50_000
_MOST_TIES = 2000
_TIE = 100 * numerics.ROUNDOFF


class _PartialSums:
    """Rewrites expressions in new variables, each a sum that holds only a follower's variables, or only others.

    Attributes:
        of_response: The sums of the first kind, by their new numbers.
        of_decision: Those of the second kind.
    """

    def __init__(self, follower: Level) -> None:
        self._own = follower.own
        self._others = frozenset(follower.linking_variables)
        self._numbers: dict[frozenset[object], int] = {}
        self.of_response: dict[int, Expr] = {}
        self.of_decision: dict[int, Expr] = {}

    def rewrite(self, expr: Expr) -> Expr:
        """Returns the expression in the new variables."""
        summands = []
        decision_terms = {}
        for monomial, coefficient in expr.split(self._others).items():
            if not coefficient.variables and self._own.isdisjoint(monomial_variables(monomial)):
                decision_terms[monomial] = coefficient.constant
                continue
            product = self._variable_for(coefficient, self.of_response)
            for factor in monomial:
                if isinstance(factor, int) or self._own.isdisjoint(factor.argument.variables):
                    product *= self._variable_for(Expr({(factor,): 1.0}), self.of_decision)
                else:
                    product *= factor.of(self.rewrite(factor.argument))
            summands.append(product)
        return Expr.sum([*summands, self._variable_for(Expr(decision_terms), self.of_decision)])

    def _variable_for(self, part: Expr, kind: dict[int, Expr]) -> Expr:
        if not part.variables:
            return part
        number = self._numbers.setdefault(frozenset(part.terms.items()), len(self._numbers))
        kind[number] = part
        return Expr.variable(number)


class _ResponseTable:
    """All points of one follower. The sums that the decision does not enter are worked out once."""

    def __init__(self, follower: Level, points: Array, height: int) -> None:
        self.variables = list(follower.variables)
        self.points = points
        self._rows = [
            row for row in own_rows(follower) if not (row.body.is_affine and row.body.variables <= follower.own)
        ]
        self._sums = sums = _PartialSums(follower)
        written = [follower.own_objective, *(row.body for row in self._rows)]
        exprs = [sums.rewrite(expr) for expr in written]
        self._as_written = CompiledExprs(written)
        self._least_sizes = np.array([sum(map(abs, expr.terms.values())) for expr in written])
        self._compiled = CompiledExprs(exprs)
        self._of_decision = CompiledExprs(sums.of_decision.values())
        self._height = height
        self._table: Array | None = None
        self.numbers = points.shape[1] * sum(expr.size for expr in exprs)

    def optimal_responses(self, point: Array) -> Array | None:
        """Returns a column for each, given the decision in a column of all variables. None if a value is undefined."""
        if self._table is None:
            self._table = self._tabulate()
        if self._sums.of_decision:
            self._table[list(self._sums.of_decision)] = self._of_decision(point)
        terms = self._compiled.terms(self._table)
        values = self._compiled.sums(terms)
        sizes = self._compiled.sums(np.abs(terms).max(axis=1, keepdims=True))[:, 0] + self._least_sizes
        if not np.isfinite(sizes).all():
            return None
        # These sizes are the largest in the table, so they only screen. A point in doubt is judged by its own terms.
        is_feasible = meets_rows(self._rows, values[1:], np.zeros((len(self._rows), 1)))
        in_doubt = meets_rows(self._rows, values[1:], sizes[1:, None]) & ~is_feasible
        if in_doubt.any():
            own_values, own_sizes = self._evaluate(point, self.points[:, in_doubt])
            is_feasible[in_doubt] = meets_rows(self._rows, own_values[1:], own_sizes[1:])
        least = values[0].min(where=is_feasible, initial=math.inf)
        nearly_optimal = self.points[:, is_feasible & (values[0] <= least + _TIE * sizes[0])]
        if nearly_optimal.shape[1] <= 1:
            return np.asarray(nearly_optimal)
        own_values, own_sizes = self._evaluate(point, nearly_optimal)
        costs, errors = own_values[0], _TIE * own_sizes[0]
        return np.asarray(nearly_optimal[:, costs - errors <= (costs + errors).min()])

    def _evaluate(self, point: Array, responses: Array) -> tuple[Array, Array]:
        """The values and sizes of the objective and the rows, term by term, at some responses to the decision."""
        points = np.repeat(point, responses.shape[1], axis=1)
        points[self.variables] = responses
        return values_and_sizes(self._as_written, points)

    def _tabulate(self) -> Array:
        by_number = np.zeros((self._height, self.points.shape[1]))
        by_number[self.variables] = self.points
        table = np.zeros((len(self._sums.of_response) + len(self._sums.of_decision), self.points.shape[1]))
        for number, part in self._sums.of_response.items():
            table[number] = CompiledExprs([part])(by_number)[0]
        return table


class TableOracle:
    """The optimistic value of a decision, from a table of each follower's responses.

    Args:
        problem: The leader must have no recourse.
        space: Its decisions.
        tables: One for each follower.
        fallback: Takes the decisions at which a function is undefined, or the ties are too many.

    Attributes:
        work: The cost of one decision, in warm-started LPs.
    """

    def __init__(
        self, problem: Structure, space: DecisionSpace, tables: Sequence[_ResponseTable], fallback: DecisionOracle
    ) -> None:
        self._space = space
        self._tables = tables
        self._fallback = fallback
        self._height = len(problem.variables)
        self._compiled = CompiledExprs([problem.leader.objective, *(row.body for row in space.coupling_rows)])
        self.work = 1 + sum(table.numbers for table in tables) // _NUMBERS_IN_THE_TIME_OF_AN_LP

    def __call__(self, decision: Array, cutoff: float) -> Evaluation:
        points = np.zeros((self._height, 1))
        points[self._space.variables, 0] = decision
        for table in self._tables:
            optimal = table.optimal_responses(points[:, :1])
            if optimal is None or optimal.shape[1] * points.shape[1] > _MOST_TIES:
                return self._fallback(decision, cutoff)
            if not optimal.size:
                return FOLLOWER_INFEASIBLE
            combinations = points.shape[1]
            points = np.repeat(points, optimal.shape[1], axis=1)
            points[table.variables] = np.tile(optimal, combinations)
        evaluation = self._best_for_the_leader(points)
        return self._fallback(decision, cutoff) if evaluation is UNKNOWN else evaluation

    def _best_for_the_leader(self, points: Array) -> Evaluation:
        values, sizes = values_and_sizes(self._compiled, points)
        if not np.isfinite(values).all():
            return UNKNOWN
        is_feasible = meets_rows(self._space.coupling_rows, values[1:], sizes[1:])
        if not is_feasible.any():
            return RULED_OUT._replace(response=points[:, 0])
        best = np.where(is_feasible, values[0], math.inf).argmin()
        value = float(values[0, best])
        return Evaluation(value, points[:, best], dict(enumerate(points[:, best].tolist())), value)


def table_oracle(problem: Structure, space: DecisionSpace, fallback: DecisionOracle) -> TableOracle | None:
    """Returns the oracle, if the followers are independent, pure-integer and small, and the leader has no recourse."""
    if space.recourse or not has_independent_followers(problem):
        return None
    if any(follower.solver is not None for follower in problem.followers):
        return None
    tables = []
    numbers = 0
    for follower in problem.followers:
        rows = [row for row in own_rows(follower) if row.body.variables <= follower.own]
        points = integer_points(problem.program(follower.variables, rows))
        if points is None or not points.size:
            return None
        tables.append(_ResponseTable(follower, points, len(problem.variables)))
        numbers += max(tables[-1].numbers, len(problem.variables) * points.shape[1])
        if numerics.exceeds_size_limit("tables of responses", numbers, _MOST_NUMBERS, "numbers"):
            return None
    return TableOracle(problem, space, tables, fallback)
