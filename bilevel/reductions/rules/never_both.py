"""Proofs that a follower has no reason to raise two variables above their lower bounds at once."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from enum import Enum, auto

import numpy as np

from ...algebra.expr import Expr, Monomial, Point
from ...algebra.intervals import Box, monomial_interval
from ...algebra.program import Program, Row
from ...clock import Clock
from ...model.conditions import impose, optimality_conditions
from ...model.structure import Level, Structure
from ...numerics import DUAL_TOLERANCE
from ...solvers.dispatch import optimize
from ...solvers.interface import Outcome, Request
from ...solvers.lp import IncrementalLP
from ..facts import coefficients

_MOST_NODES = 3000
_HIGHEST_TAX, _TOLERANCE, _NOISE = 1e-2, 1e-9, 1e-8


class Use(Enum):
    """Whether optimal answers use both of a pair, whatever the leader decides."""

    NEVER = auto()
    NEEDLESS = auto()
    """Wherever there are optimal answers, one of them does without."""
    POSSIBLE = auto()


class Optimality:
    """With both above their bounds, the bounds' multipliers are zero. If no KKT point has that, no optimum has.

    A small tax on all `members` breaks ties. If no KKT point has it under any such tax, some untaxed optimum has not.
    """

    def __init__(
        self, problem: Structure, follower: Level, members: Collection[int], given: Program, clock: Clock
    ) -> None:
        """`given` holds what is known of the follower's parameters. The follower is smooth, with linear rows."""
        self._clock, self._program, self._is_taxed = clock, given.copy(), not problem.pessimistic
        program = self._program
        program.variables |= {j: problem.variables[j] for j in follower.variables}
        program.rows += follower.rows
        conditions = optimality_conditions(problem, follower, program)
        self._tax = Expr.variable(program.add_variable("tax", 0.0, _HIGHEST_TAX * self._is_taxed))
        slopes = conditions.objective_gradient
        slopes = slopes | {j: slopes.get(j, Expr()) + self._tax for j in members}
        self._pairs = impose(replace(conditions, objective_gradient=slopes), program)
        floors = (side for side in conditions.sides if side.row is None and not side.is_upper)
        self._floors = {min(side.slack.variables): side for side in floors}
        program.rows = [row for row in program.rows if row.body.variables and row.body.degree() <= 1]
        program.objective = -self._tax
        self._lp = IncrementalLP(program, clock, tolerance=DUAL_TOLERANCE, dual_tolerance=_TOLERANCE, scaled=False)

    def by_signs(self, pair: Sequence[int]) -> Use:
        """Without complementarity: one warm LP."""
        if any(self._floors[j].equality for j in pair):
            return Use.NEVER
        columns = self._lp.positions({self._floors[j].multiplier for j in pair})
        zeros = np.zeros(len(columns))
        self._lp.set_bounds(zeros, zeros, columns)
        outcome = self._lp.solve()
        tax = -self._lp.objective
        self._lp.set_bounds(zeros, zeros + math.inf, columns)
        if outcome is Outcome.INFEASIBLE:
            return Use.NEVER
        return Use.NEEDLESS if self._is_taxed and outcome is Outcome.OPTIMAL and tax <= _NOISE else Use.POSSIBLE

    def by_branching(self, pair: Sequence[int]) -> Use:
        program = self._program.copy()
        program.sos1 = list(self._pairs)
        least = Expr.variable(program.add_variable("least", 0.0, _HIGHEST_TAX))
        for amount in [self._floors[j].slack for j in pair] + [self._tax] * self._is_taxed:
            program.add_row(amount - least, 0.0)
        for j in pair:
            program.restrict(self._floors[j].multiplier, 0.0, 0.0)
        program.objective = -least
        found = optimize(program, Request(self._clock, tolerance=_TOLERANCE, node_limit=_MOST_NODES), "scip")
        if found.outcome is Outcome.OPTIMAL and found.bound >= -_NOISE:
            return Use.NEEDLESS if self._is_taxed else Use.NEVER
        return Use.NEVER if found.outcome is Outcome.INFEASIBLE else Use.POSSIBLE


def idle_direction(
    problem: Structure, follower: Level, pair: Sequence[int], held: Collection[int], seen: Sequence[Expr], clock: Clock
) -> Point | None:
    """A way to lower both that is always open until one is at its bound, costs nothing, and changes none of `seen`."""
    program = Program(next_index=len(problem.variables))
    for j in follower.variables:
        v = problem.variables[j]
        low, high = (0.0 if v.lower > -math.inf else -math.inf), (0.0 if v.upper < math.inf else math.inf)
        ends = (-math.inf, 0.0) if j in pair else (0.0, 0.0) if j in held else (low, high)
        program.variables[j] = v._replace(lower=ends[0], upper=ends[1])
    program.add_row(Expr.affine(dict.fromkeys(pair, 1.0)), -1.0, -1.0)
    for row in (*follower.rows, *(Row(expr, 0.0, 0.0) for expr in seen)):
        for monomial, change in _changes(row.body, follower, program).items():
            low, high = (0.0 if monomial or math.isfinite(end) else end for end in (row.lower, row.upper))
            program.add_row(change, low, high)
    box = {j: (problem.variables[j].lower, problem.variables[j].upper) for j in follower.parameters}
    costs = [_dearest(m, change, box, program) for m, change in _changes(follower.stake, follower, program).items()]
    program.add_row(Expr.sum(costs), upper=0.0)
    found = optimize(program, Request(clock, tolerance=1e-10), free_only=True).values
    return None if found is None else {j: found[j] for j in follower.variables if found[j]}


def _changes(expr: Expr, follower: Level, program: Program) -> dict[Monomial, Expr]:
    """How the direction changes the factor on each product of parameters. Variables in curved terms may not move."""
    alone, tangled = coefficients(expr, follower.own)
    for j in tangled & follower.own:
        program.restrict(j, 0.0, 0.0)
    slopes: dict[Monomial, dict[int, float]] = {}
    for j, coefficient in alone.items():
        for monomial, number in coefficient.terms.items():
            slopes.setdefault(monomial, {})[j] = number
    return {monomial: Expr.affine(change) for monomial, change in slopes.items()}


def _dearest(price: Monomial, change: Expr, box: Box, program: Program) -> Expr:
    """At least price * change, for every price within the box."""
    most, (low, high) = Expr.variable(program.add_variable("most")), monomial_interval(price, box)
    program.add_row(change, 0.0 if math.isinf(low) else -math.inf, 0.0 if math.isinf(high) else math.inf)
    for end in [end for end in (low, high) if math.isfinite(end)] or [0.0]:
        program.add_row(most - change * end, 0.0)
    return most
