"""Proofs that a follower has no reason to raise two variables above their lower bounds at once."""

import math
from collections.abc import Collection, Sequence

import highspy

from ...algebra.calculus import is_smooth
from ...algebra.expr import Expr, Monomial, Point
from ...algebra.program import Program, Row
from ...clock import Clock
from ...model.conditions import impose, optimality_conditions
from ...model.structure import Level, Structure
from ...solvers import highs
from ...solvers.dispatch import optimize
from ...solvers.interface import Outcome, Request
from ..facts import coefficients

_MOST_NODES = 500


class Optimality:
    """With both above their bounds, the bounds' multipliers are zero. If no KKT point has that, no optimum has."""

    def __init__(self, problem: Structure, follower: Level, given: Program, clock: Clock) -> None:
        """`given` holds what is known of the follower's parameters. The follower's rows must be linear."""
        self._clock, self._program = clock, given.copy()
        program = self._program
        program.variables |= {j: problem.variables[j] for j in follower.variables}
        program.rows += follower.rows
        conditions = optimality_conditions(problem, follower, program)
        self._pairs = impose(conditions, program)
        floors = (side for side in conditions.sides if side.row is None and not (side.is_upper or side.equality))
        self._multipliers = {min(side.slack.variables): side.multiplier for side in floors}
        program.rows = [row for row in program.rows if row.body.variables and row.body.degree() <= 1]
        self._columns = {j: k for k, j in enumerate(program.variables)}
        self._lp = highs.load(program) if is_smooth(follower.stake, follower.own) else None
        if self._lp is not None:
            self._lp.setOptionValue("presolve", "off")

    def plainly_rules_out(self, pair: Sequence[int]) -> bool:
        """Without complementarity: one warm LP."""
        if self._lp is None or not all(j in self._multipliers for j in pair):
            return False
        columns = [self._columns[self._multipliers[j]] for j in pair]
        for column in columns:
            self._lp.changeColBounds(column, 0.0, 0.0)
        self._lp.setOptionValue("time_limit", self._lp.getRunTime() + self._clock.remaining)
        self._lp.run()
        status = self._lp.getModelStatus()
        for column in columns:
            self._lp.changeColBounds(column, 0.0, math.inf)
        return bool(status == highspy.HighsModelStatus.kInfeasible)

    def rules_out(self, pair: Sequence[int]) -> bool:
        if self._lp is None or not all(j in self._multipliers for j in pair):
            return False
        program = self._program.copy()
        program.sos1 = list(self._pairs)
        for j in pair:
            program.restrict(self._multipliers[j], 0.0, 0.0)
        found = optimize(program, Request(self._clock, node_limit=_MOST_NODES), "scip")
        return found.outcome is Outcome.INFEASIBLE


def idle_direction(
    problem: Structure, follower: Level, pair: Sequence[int], held: Collection[int], seen: Sequence[Expr], clock: Clock
) -> Point | None:
    """A way to lower both that is always open until one is at its bound, costs nothing, and changes none of `seen`."""
    program = Program()
    for j in follower.variables:
        v = problem.variables[j]
        low, high = (0.0 if v.lower > -math.inf else -math.inf), (0.0 if v.upper < math.inf else math.inf)
        ends = (-math.inf, 0.0) if j in pair else (0.0, 0.0) if j in held else (low, high)
        program.variables[j] = v._replace(lower=ends[0], upper=ends[1])
    program.add_row(Expr.affine(dict.fromkeys(pair, 1.0)), -1.0, -1.0)
    for row in (Row(follower.stake, upper=0.0), *follower.rows, *(Row(expr, 0.0, 0.0) for expr in seen)):
        alone, tangled = coefficients(row.body, follower.own)
        for j in tangled & follower.own:
            program.restrict(j, 0.0, 0.0)
        slopes: dict[Monomial, dict[int, float]] = {}
        for j, coefficient in alone.items():
            for monomial, number in coefficient.terms.items():
                slopes.setdefault(monomial, {})[j] = number
        for monomial, change in slopes.items():
            low, high = (0.0 if monomial or math.isfinite(end) else end for end in (row.lower, row.upper))
            program.add_row(Expr.affine(change), low, high)
    found = optimize(program, Request(clock, tolerance=1e-10), free_only=True).values
    return None if found is None else {j: step for j, step in found.items() if step}
