"""A linear or quadratic follower's duality gap."""

from ...algebra.expr import Expr
from ...model.conditions import Conditions


def has_dual(conditions: Conditions) -> bool:
    """Whether the follower is a linear or quadratic program."""
    own = conditions.follower.own
    return conditions.objective.degree(own) <= 2 and all(side.slack.degree(own) <= 1 for side in conditions.sides)


def duality_gap(conditions: Conditions) -> Expr:
    """Equal to the sum of multiplier * slack wherever stationarity holds, without products of the two."""
    origin = dict.fromkeys(conditions.follower.variables, 0.0)
    primal = (slope * Expr.variable(j) for j, slope in conditions.objective_gradient.items())
    dual = (side.slack.substitute(origin) * Expr.variable(side.multiplier) for side in conditions.sides)
    return Expr.sum([*primal, *dual])
