"""Preference constraints for a follower that takes the cheapest of the options that binaries leave open.

Conditions: the follower is linear, with constant costs and no shadow price in use. Each of its independent parts
shares one fixed amount among options that start at 0. An option can take all of it, unless a binary closes it. A
response is then optimal exactly when, for each option a,

    the sum of the shares of the options dearer than a  <=  the number of a's switches that are closed.

These are the closest-assignment constraints of facility location. They need no multiplier, and their relaxation is
much tighter than that of strong duality.
"""

import math
from collections import defaultdict
from typing import NamedTuple

from bilevel import numerics
from bilevel._building.components import independent_parts
from bilevel._building.duality.routes import as_switch
from bilevel.toolkit import Expr, Kind, Level, Row, Structure
from bilevel.toolkit.algebra import interval

# The rows of one choice have up to half the square of this many entries.
_MOST_OPTIONS = 200


class Option(NamedTuple):
    """One way to spend the amount."""

    cost: float
    """Of spending it all this way."""
    share: Expr
    closed: Expr
    """How many of its switches are closed."""


def choices_of(problem: Structure, follower: Level) -> list[list[Option]] | None:
    """Returns the options of each independent part of the follower, or None unless all meet the conditions."""
    if follower.kind is not Kind.LINEAR or follower.duals or not follower.own_objective.is_affine:
        return None
    counts = (len(row.body.variables & follower.own) for row in follower.rows)
    if sum(count for count in counts if count > 1) > len(follower.variables):
        return None
    choices = []
    for part in independent_parts(follower):
        options = _options(problem, part)
        if options is None:
            return None
        choices.append(options)
    return choices


def preference_rows(options: list[Option], name: str) -> list[Row]:
    """Returns the rows that, with the follower's own, hold exactly at its optimal responses."""
    rows = []
    roundoff = numerics.ROUNDOFF * max(abs(option.cost) for option in options)
    for option in sorted(options, key=lambda option: option.cost):
        tie = option.cost + roundoff
        dearer = Expr.sum(other.share for other in options if other.cost > tie)
        others = Expr.sum(other.share for other in options if other.cost <= tie)
        if dearer.terms:
            shorter = dearer if len(dearer.terms) <= len(others.terms) else 1 - others
            rows.append(Row(shorter - option.closed, upper=0.0, name=f"{name}.preference"))
        if not option.closed.terms:
            break
    return rows


def _options(problem: Structure, part: Level) -> list[Option] | None:
    if numerics.exceeds_size_limit("preference constraints", len(part.variables), _MOST_OPTIONS, "options"):
        return None
    shared, limits = [], defaultdict(list)
    for row in part.rows:
        own = row.body.variables & part.own
        if own and not row.body.is_affine:
            return None
        if len(own) > 1:
            shared.append(row)
        elif own:
            limits[min(own)].append(row)
    if len(shared) != 1 or shared[0].body.variables != part.own:
        return None
    (row,) = shared
    slopes, costs = row.body.linear, part.own_objective.linear
    sign = math.copysign(1.0, slopes[part.variables[0]])
    least, amount = sorted((end - row.body.constant) * sign for end in (row.lower, row.upper))
    if not 0 < amount < math.inf or 0 < least < amount:
        return None
    options = []
    for j, slope in slopes.items():
        whole = amount / (slope * sign)
        closed = _closed(problem, j, whole, limits[j]) if whole > 0 else None
        if closed is None:
            return None
        options.append(Option(costs.get(j, 0.0) * whole, Expr.variable(j) / whole, closed))
    if least < amount:
        unspent = 1 - Expr.sum(option.share for option in options)
        options.append(Option(0.0, unspent, Expr()))
    return options


def _closed(problem: Structure, j: int, whole: float, limits: list[Row]) -> Expr | None:
    """The number of the variable's closed switches. None unless it ranges from 0 to `whole` while none is closed."""
    variable, needed = problem.variables[j], whole * (1 - numerics.ROUNDOFF)
    if variable.lower != 0 or 0 < variable.upper < needed:
        return None
    closed = Expr.of(1.0) if variable.upper == 0 else Expr()
    for row in limits:
        slope = row.body.linear[j]
        floor, ceiling = (row.lower, row.upper) if slope > 0 else (row.upper, row.lower)
        rest = row.body.substitute({j: 0.0})
        if math.isfinite(floor) and interval((floor - rest) / slope, problem.box)[1] > 0:
            return None
        if math.isinf(ceiling):
            continue
        room = (ceiling - rest) / slope
        if interval(room, problem.box)[0] >= needed:
            continue
        switch = as_switch(room, needed, problem)
        if switch is None:
            return None
        closed += switch.closed
    return closed
