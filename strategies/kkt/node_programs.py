"""The two LPs that the branch-and-bound solves at each node, kept warm in HiGHS."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bilevel.toolkit import Clock, Expr, Outcome, Point, Program
from bilevel.toolkit.algebra import Array, typical_coefficient
from bilevel.toolkit.solvers import IncrementalLP

from .single_level import SingleLevel

TOLERANCE = 1e-9
Mask = NDArray[np.bool_]


def _solve(lp: IncrementalLP, lower: Array, upper: Array, costs: Array | None = None) -> Outcome:
    if np.any(lower > upper):
        return Outcome.INFEASIBLE
    lp.set_bounds(lower, upper)
    if costs is not None:
        lp.set_costs(costs)
    return lp.solve()


class Relaxed(NamedTuple):
    """A node's optimum."""

    objective: float
    values: Array
    slacks: Array
    cost_to_bind: Array
    """For each pair, a lower bound on how much the objective rises if its slack becomes zero."""


class NodePrograms:
    """The first LP gives the bound. The second picks the multipliers that come nearest to complementarity.

    A general solver takes whichever multipliers its LP happens to hold, and so branches on pairs
    that need no branching. Where the multipliers meet no other variable in a row or the objective,
    they are left out of the first LP altogether.
    """

    def __init__(self, single: SingleLevel, program: Program, clock: Clock) -> None:
        self._single = single
        # A bound's slack needs no row of its own: the variable itself is fixed at that bound.
        on_bounds = [pair.side.row is None for pair in single.pairs]
        ends = [
            (next(iter(pair.side.slack.variables)), _root(pair.side.slack)) if plain else (pair.slack, 0.0)
            for pair, plain in zip(single.pairs, on_bounds, strict=True)
        ]
        spare = {pair.slack for pair, (j, _) in zip(single.pairs, ends, strict=True) if pair.slack != j}
        rows = [row for row in program.rows if spare.isdisjoint(row.body.variables)]
        multipliers = {side.multiplier for c in single.conditions for side in c.sides}
        multipliers |= {j for follower in single.problem.followers for j in follower.duals}
        dual_rows = [row for row in rows if not multipliers.isdisjoint(row.body.variables)]
        shared = {j for row in dual_rows for j in row.body.variables} - multipliers
        self._priced = not multipliers.isdisjoint(program.objective.variables)
        self.separate = not (shared or self._priced)
        left_out = spare | multipliers if self.separate else spare
        self._scale = typical_coefficient(program.objective)
        self._first = IncrementalLP(
            Program(
                {j: v for j, v in program.variables.items() if j not in left_out},
                [row for row in rows if left_out.isdisjoint(row.body.variables)],
                program.objective / self._scale,
            ),
            clock,
        )
        self._second = IncrementalLP(
            Program({j: program.variables[j] for j in sorted(multipliers | shared)}, dual_rows), clock
        )
        self._slack_columns = self._first.positions([j for j, _ in ends])
        self._binding_values = np.array([value for _, value in ends])
        own = [pair.multiplier for pair in single.pairs]
        self._multipliers = self._second.positions(own)
        self._multipliers_in_first = self._first.positions([] if self.separate else own)
        self._shared = self._first.positions(shared), self._second.positions(shared)
        self._second_in_first = self._first.positions([] if self.separate else self._second.column)

    def relax(self, binding: Mask, unpriced: Mask) -> Relaxed | Outcome:
        """With the `binding` pairs' slacks and the `unpriced` pairs' multipliers at zero."""
        lp = self._first
        lower, upper = lp.lower.copy(), lp.upper.copy()
        np.maximum.at(lower, self._slack_columns[binding], self._binding_values[binding])
        np.minimum.at(upper, self._slack_columns[binding], self._binding_values[binding])
        if not self.separate:
            upper[self._multipliers_in_first[unpriced]] = 0.0
        if (outcome := _solve(lp, lower, upper)) is not Outcome.OPTIMAL:
            return outcome
        values, columns = lp.values(), self._slack_columns
        slacks = np.abs(values[columns] - self._binding_values)
        slacks[binding | (slacks <= TOLERANCE)] = 0.0
        cost_to_bind = slacks * np.abs(lp.reduced_costs()[columns]) * self._scale
        cost_to_bind[(lower[columns] == upper[columns]) & (slacks > 0)] = math.inf
        return Relaxed(lp.objective * self._scale, values, slacks, cost_to_bind)

    def duals(self, node: Relaxed, unpriced: Mask) -> Array | Outcome:
        """Values for the second LP's variables."""
        lp, outcome = self._second, Outcome.FAILED
        if not self._priced:
            lower, upper, costs = lp.lower.copy(), lp.upper.copy(), np.zeros_like(lp.lower)
            upper[self._multipliers[unpriced]] = 0.0
            lower[self._shared[1]] = upper[self._shared[1]] = node.values[self._shared[0]]
            costs[self._multipliers] = node.slacks
            if (outcome := _solve(lp, lower, upper, costs)) is Outcome.OPTIMAL:
                return lp.values()
        return outcome if self.separate else node.values[self._second_in_first]

    def multipliers(self, duals: Array) -> Array:
        """One for each pair, with noise set to zero."""
        values = duals[self._multipliers]
        return np.where(values > TOLERANCE, values, 0.0)

    def point(self, node: Relaxed, duals: Array) -> Point:
        point = {pair.slack: slack for pair, slack in zip(self._single.pairs, node.slacks.tolist(), strict=True)}
        point.update(zip(self._first.column, node.values.tolist(), strict=True))
        point.update(zip(self._second.column, duals.tolist(), strict=True))
        return point


def _root(slack: Expr) -> float:
    """The value of its one variable at which the slack is zero."""
    return -slack.constant / next(iter(slack.linear.values()))
