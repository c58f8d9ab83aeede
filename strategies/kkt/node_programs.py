"""What the branch and bound solves at each node: two warm LPs or, without accelerations, the whole relaxation."""

import math
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bilevel import numerics
from bilevel.toolkit import Clock, Expr, Outcome, Point, Program, Search
from bilevel.toolkit.algebra import Array, typical_coefficient
from bilevel.toolkit.solvers import IncrementalLP

from .forms.single_level import Pair, SingleLevel

Mask = NDArray[np.bool_]


class NodeOptimum(NamedTuple):
    """The optimum of a node's first LP."""

    objective: float
    values: Array
    slacks: Array
    penalties: Array
    """For each pair, a lower bound on how much the objective rises if its slack becomes zero, from its reduced cost."""


class NodePrograms:
    """The first LP gives the bound. The second picks the multipliers that come nearest to complementarity.

    A general solver takes whichever multipliers its LP happens to hold, and so branches on pairs that need no
    branching. Where the multipliers meet no other variable in a row or the objective, `are_independent` is true, and
    they are left out of the first LP altogether.
    """

    def __init__(self, single: SingleLevel, program: Program, clock: Clock) -> None:
        self._single = single
        active = [_where_active(pair) for pair in single.pairs]
        unneeded = {pair.slack for pair in single.pairs} - {j for j, _ in active}
        rows = [row for row in program.rows if unneeded.isdisjoint(row.body.variables)]
        multipliers = {side.multiplier for conditions in single.conditions for side in conditions.sides}
        multipliers |= {j for follower in single.problem.followers for j in follower.duals}
        dual_rows = [row for row in rows if not multipliers.isdisjoint(row.body.variables)]
        shared = {j for row in dual_rows for j in row.body.variables} - multipliers
        self._objective_has_multipliers = not multipliers.isdisjoint(program.objective.variables)
        self.are_independent = not (shared or self._objective_has_multipliers)
        left_out = unneeded | multipliers if self.are_independent else unneeded
        self._scale = typical_coefficient(program.objective)
        first = Program(
            {j: variable for j, variable in program.variables.items() if j not in left_out},
            [row for row in rows if left_out.isdisjoint(row.body.variables)],
            program.objective / self._scale,
        )
        second = Program({j: program.variables[j] for j in sorted(multipliers | shared)}, dual_rows)
        self._first = IncrementalLP(first, clock)
        self._second = IncrementalLP(second, clock)
        self._slack_columns = self._first.positions([j for j, _ in active])
        self._active_values = np.array([value for _, value in active])
        paired = [pair.multiplier for pair in single.pairs]
        self._multipliers_in_second = self._second.positions(paired)
        self._multipliers_in_first = self._first.positions([] if self.are_independent else paired)
        self._shared_in_first = self._first.positions(shared)
        self._shared_in_second = self._second.positions(shared)
        self._second_in_first = self._first.positions([] if self.are_independent else self._second.column)

    def relax(self, zero_slacks: Mask, zero_multipliers: Mask) -> NodeOptimum | Outcome:
        """Solves the first LP with these slacks and multipliers at zero. Returns the outcome if it has no optimum."""
        lp, columns = self._first, self._slack_columns
        lower, upper = lp.lower.copy(), lp.upper.copy()
        np.maximum.at(lower, columns[zero_slacks], self._active_values[zero_slacks])
        np.minimum.at(upper, columns[zero_slacks], self._active_values[zero_slacks])
        if not self.are_independent:
            upper[self._multipliers_in_first[zero_multipliers]] = 0.0
        outcome = _solve(lp, lower, upper)
        if outcome is not Outcome.OPTIMAL:
            return outcome
        values = lp.values()
        slacks = np.abs(values[columns] - self._active_values)
        slacks[zero_slacks | (slacks <= numerics.TIGHT_TOLERANCE)] = 0.0
        penalties = slacks * np.abs(lp.reduced_costs()[columns]) * self._scale
        penalties[(lower[columns] == upper[columns]) & (slacks > 0)] = math.inf
        return NodeOptimum(lp.objective * self._scale, values, slacks, penalties)

    def duals(self, node: NodeOptimum, zero_multipliers: Mask) -> Array | Outcome:
        """Returns values for the second LP's variables, which minimize the sum of slack * multiplier at the node."""
        lp, outcome = self._second, Outcome.FAILED
        if not self._objective_has_multipliers:
            lower, upper, costs = lp.lower.copy(), lp.upper.copy(), np.zeros_like(lp.lower)
            upper[self._multipliers_in_second[zero_multipliers]] = 0.0
            lower[self._shared_in_second] = upper[self._shared_in_second] = node.values[self._shared_in_first]
            costs[self._multipliers_in_second] = node.slacks
            outcome = _solve(lp, lower, upper, costs)
            if outcome is Outcome.OPTIMAL:
                return lp.values()
        return outcome if self.are_independent else node.values[self._second_in_first]

    def multipliers(self, duals: Array) -> Array:
        """Each pair's multiplier, with noise set to zero."""
        values = duals[self._multipliers_in_second]
        return np.where(values > numerics.TIGHT_TOLERANCE, values, 0.0)

    def point(self, node: NodeOptimum, duals: Array) -> Point:
        """The values of all the program's variables."""
        point = {pair.slack: slack for pair, slack in zip(self._single.pairs, node.slacks.tolist(), strict=True)}
        point.update(zip(self._first.column, node.values.tolist(), strict=True))
        point.update(zip(self._second.column, duals.tolist(), strict=True))
        return point


class WholeNodeProgram:
    """The KKT system without complementarity, solved afresh at each node. It may be nonlinear, or have integers.

    It has the methods of `NodePrograms`. Arrays hold all the program's variables, in their order.
    """

    are_independent = False

    def __init__(self, single: SingleLevel, program: Program, search: Search) -> None:
        self._single = single
        self._program = program
        self._search = search
        position = {j: k for k, j in enumerate(program.variables)}
        self._slacks = [position[pair.slack] for pair in single.pairs]
        self._multipliers = [position[pair.multiplier] for pair in single.pairs]
        self._noise = numerics.DUAL_TOLERANCE if program.is_linear else numerics.INTEGRALITY

    def relax(self, zero_slacks: Mask, zero_multipliers: Mask) -> NodeOptimum | Outcome:
        """Solves the relaxation with these slacks and multipliers at zero. Returns the outcome if it has no optimum."""
        program = self._with_zero_multipliers(zero_multipliers)
        for pair in compress(self._single.pairs, zero_slacks):
            program.restrict(pair.slack, 0.0, 0.0)
        found = self._search.optimize(program, gap=self._search.gap / 100)
        if found.outcome is not Outcome.OPTIMAL or found.values is None:
            return found.outcome
        point = found.values
        if program.is_continuous and not program.is_linear:
            # A global solver places a smooth optimum to only three digits.
            polished = self._search.optimize_locally(program, point, tolerance=numerics.TIGHT_TOLERANCE)
            if polished.outcome is Outcome.OPTIMAL and polished.objective <= numerics.relax_upper(found.objective):
                point = polished.values or point
        values = np.array([point[j] for j in program.variables])
        slacks = np.where(values[self._slacks] > self._noise, values[self._slacks], 0.0)
        return NodeOptimum(found.bound, values, slacks, np.zeros(len(slacks)))

    def duals(self, node: NodeOptimum, zero_multipliers: Mask) -> Array | Outcome:
        """Returns the node's optimum with those multipliers that minimize the sum of slack * multiplier."""
        single, point = self._single, self.point(node, node.values)
        primal = [*range(len(single.problem.variables)), *(pair.slack for pair in single.pairs)]
        program = self._with_zero_multipliers(zero_multipliers).fix({j: point[j] for j in primal})
        program.objective = Expr.affine(
            {p.multiplier: s for p, s in zip(single.pairs, node.slacks.tolist(), strict=True)}
        )
        point.update(self._search.optimize(program).values or {})
        return np.array(list(point.values()))

    def multipliers(self, duals: Array) -> Array:
        """Each pair's multiplier, with noise set to zero."""
        return np.where(duals[self._multipliers] > self._noise, duals[self._multipliers], 0.0)

    def point(self, node: NodeOptimum, duals: Array) -> Point:
        """The values of all the program's variables."""
        return dict(zip(self._program.variables, duals.tolist(), strict=True))

    def _with_zero_multipliers(self, zero_multipliers: Mask) -> Program:
        program = self._program.copy()
        for pair in compress(self._single.pairs, zero_multipliers):
            program.restrict(pair.multiplier, 0.0, 0.0)
        return program


def _where_active(pair: Pair) -> tuple[int, float]:
    """A variable, and its value where the pair's slack is zero. A bound needs no slack variable: its own will do."""
    if pair.side.row is not None:
        return pair.slack, 0.0
    ((variable, slope),) = pair.side.slack.linear.items()
    return variable, -pair.side.slack.constant / slope


def _solve(lp: IncrementalLP, lower: Array, upper: Array, costs: Array | None = None) -> Outcome:
    if np.any(lower > upper):
        return Outcome.INFEASIBLE
    lp.set_bounds(lower, upper)
    if costs is not None:
        lp.set_costs(costs)
    return lp.solve()
