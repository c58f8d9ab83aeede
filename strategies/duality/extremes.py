"""Bounds on the factors of products that hold on the whole of a dual, each from an LP."""

import math

import numpy as np

from bilevel.toolkit import Clock, Expr, Outcome, Program, Row
from bilevel.toolkit.algebra import Interval, interval
from bilevel.toolkit.solvers import IncrementalLP

_MARGIN = 1e-7
_MOST_FACTORS = 400
_WORTH_JOINING = 0.75


def with_bounded_factors(value: Expr, rows: list[Row], multipliers: set[int], program: Program, clock: Clock) -> Expr:
    """The dual's objective. The multipliers that one decision weighs become one variable, if their sum has bounds
    that they lack or that are tighter than theirs, as the flow through a node has.
    """
    rows = [row for row in rows if row.body.degree() <= 1]
    weighed = value.nonlinear.split(value.variables - multipliers)
    factors = {monomial: factor for monomial, factor in weighed.items() if monomial and factor.degree() == 1}
    if not factors or len(factors) > _MOST_FACTORS:
        return value
    variables = {j: program.variables[j] for j in sorted(multipliers.union(*(row.body.variables for row in rows)))}
    dual = Program(variables, rows)
    box, lp, parts = dual.box(), None, [value]
    for monomial, factor in factors.items():
        low, high = interval(factor, box)
        if len(factor.terms) == 1 and math.isfinite(high - low):
            continue
        least, most = _range(lp := lp or IncrementalLP(dual, clock), factor, (low, high))
        if math.isinf(most - least):
            break
        if most - least < _WORTH_JOINING * (high - low):
            joined = Expr.variable(program.add_variable("weighed", least, most))
            program.add_row(joined - factor, 0.0, 0.0)
            parts.append((joined - factor) * Expr({monomial: 1.0}))
    return Expr.sum(parts)


def _range(lp: IncrementalLP, factor: Expr, known: Interval) -> Interval:
    slopes, ends = factor.linear, []
    at = lp.positions(slopes)
    for sign, end in zip((1.0, -1.0), known, strict=True):
        if end:
            lp.set_costs(np.array(list(slopes.values())) * sign, at)
            if lp.solve() is Outcome.OPTIMAL:
                end = sign * (lp.objective - _MARGIN * (1 + abs(lp.objective))) + factor.constant
        ends.append(end)
    lp.set_costs(np.zeros(len(at)), at)
    return ends[0], ends[1]
