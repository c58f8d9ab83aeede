"""The duality gap of a linear or quadratic follower, and a linear inequality that follows from its being zero."""

import math

from ...algebra.expr import Expr
from ...algebra.intervals import Box, interval
from ...algebra.program import Row
from ...model.conditions import Conditions


def has_dual(conditions: Conditions) -> bool:
    """True if the follower is a linear or quadratic program in its own variables."""
    own = conditions.follower.own
    return conditions.objective.degree(own) <= 2 and all(side.slack.degree(own) <= 1 for side in conditions.sides)


def duality_gap(conditions: Conditions) -> Expr:
    """Returns the primal objective less the dual one: y'∇f(y) + the sum of multiplier * (the slack at y = 0).

    Wherever stationarity holds, it equals the sum of multiplier * slack, but it has no product of a multiplier with y.

    Args:
        conditions: Of a follower for which `has_dual` is true.
    """
    origin = dict.fromkeys(conditions.follower.variables, 0.0)
    primal = (slope * Expr.variable(j) for j, slope in conditions.objective_gradient.items())
    dual = (side.slack.substitute(origin) * Expr.variable(side.multiplier) for side in conditions.sides)
    return Expr.sum([*primal, *dual])


def primal_dual_inequality(conditions: Conditions, box: Box) -> Row | None:
    """Returns the row "a linear underestimate of the duality gap is at most 0", which holds at each KKT point in `box`.

    Each coefficient that depends on other levels is replaced by its worst value on the box (Kleinert, Labbé, Plein and
    Schmidt 2021). None if the follower has no dual, or if some term has no such underestimate.
    """
    if not has_dual(conditions):
        return None
    primal_and_dual = {*conditions.follower.variables, *(side.multiplier for side in conditions.sides)}
    parts = []
    for monomial, coefficient in duality_gap(conditions).split(primal_and_dual).items():
        term = Expr({monomial: 1.0})
        low, high = interval(coefficient, box)
        least, most = interval(term, box)
        if len(monomial) == 1 and (least >= 0 or low == high):
            parts.append(term * low)
        elif len(monomial) == 1 and most <= 0:
            parts.append(term * high)
        else:
            parts.append(Expr.of(interval(term * coefficient, box)[0]))
    body = Expr.sum(parts)
    return Row(body, upper=0.0) if math.isfinite(sum(body.terms.values())) else None
