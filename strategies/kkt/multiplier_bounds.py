"""Bounds on slacks and multipliers that hold at every KKT point, proven by linear programs."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from bilevel.toolkit import Clock, Expr, Outcome, Program
from bilevel.toolkit.solvers import IncrementalLP

from .duality import primal_dual_inequality
from .single_level import SingleLevel

# Beyond this, a solver's tolerance of 1e-6 would let both of a pair be well above zero.
LARGEST_USABLE = 1e5
_MARGIN = 1e-6
_PASSES = 2


def with_proven_bounds(single: SingleLevel, clock: Clock) -> Program:
    """A copy of the program with the upper bounds that could be proven in the time given."""
    program = single.program.copy()
    inequalities = (primal_dual_inequality(single, conditions) for conditions in single.conditions)
    rows = [row for row in (*program.rows, *inequalities) if row is not None and row.body.degree() <= 1]
    lp = IncrementalLP(replace(program, rows=rows, objective=Expr()), clock, tolerance=1e-7, scaled=False)
    opposite = _opposite_multipliers(single)

    def narrow(index: int, zeros: list[int]) -> None:
        """While `index` is positive, the `zeros` are zero."""
        lp.set_bounds(np.zeros(len(zeros)), np.zeros(len(zeros)), lp.positions(zeros))
        most = _maximum(lp, index)
        program.restrict(index, 0.0, max(most, 0.0) * (1 + _MARGIN) + (_MARGIN if most > -math.inf else 0.0))
        lower, upper = np.array([program.variables[j][1:3] for j in (*zeros, index)], dtype=float).T.copy()
        lp.set_bounds(lower, upper, lp.positions([*zeros, index]))

    for _ in range(_PASSES):
        for pair in single.pairs:
            if clock.expired:
                return program
            if math.isinf(program.variables[pair.multiplier].upper):
                narrow(pair.multiplier, [pair.slack, *opposite[pair.multiplier]])
            if math.isinf(program.variables[pair.slack].upper):
                narrow(pair.slack, [pair.multiplier])
    return program


def _opposite_multipliers(single: SingleLevel) -> dict[int, list[int]]:
    """The two sides of one range cannot both bind."""
    ranges = defaultdict(list)
    for pair in single.pairs:
        what = pair.side.slack.variables if pair.side.row is None else pair.side.row
        ranges[pair.conditions.follower, what].append(pair.multiplier)
    return {j: [other for other in sides if other != j] for sides in ranges.values() for j in sides}


def _maximum(lp: IncrementalLP, variable: int) -> float:
    column = lp.positions([variable])
    lp.set_costs(np.array([-1.0]), column)
    outcome, value = lp.solve(), -lp.objective
    lp.set_costs(np.zeros(1), column)
    return value if outcome is Outcome.OPTIMAL else -math.inf if outcome is Outcome.INFEASIBLE else math.inf
