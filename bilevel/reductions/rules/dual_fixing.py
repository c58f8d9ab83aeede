"""Bounds that cut off only what a follower would never choose."""

import math
from collections import defaultdict
from collections.abc import Collection

from ...algebra.expr import Expr, Monomial, monomial_variables
from ...algebra.intervals import Box, interval
from ...model.classification import declared_box
from ...model.structure import Level
from ..editing import Edit
from ..rule import Rule

_PADDING, _LARGEST_USEFUL_BOUND = 1e-6, 1e6
_REASON = (
    "If no constraint keeps y from falling, and ∂f/∂y > 0 for all y > u whatever the other variables are, then no "
    "optimal answer has y > u. The bound y ≤ u keeps every answer. Lower bounds are alike."
)


def _rewrite(edit: Edit) -> None:
    problem, clock = edit.problem, edit.clock
    for follower in problem.followers:
        if clock.expired or not (moves := _open_moves(follower)):
            continue
        box, powers = declared_box(follower, problem.variables), _powers(follower.stake, {j for j, _ in moves})
        changed = False
        for j, side in moves:
            variable = edit.variables[j]
            near, far = sorted(side * end for end in box[j])
            limit = _last_turn(powers.get(j, {}), side, box)
            limit = max(near, limit + _PADDING * abs(limit) if math.isfinite(limit) else limit)
            # Unless it settles the variable, a bound only gives a convex follower one more pair of conditions.
            if limit >= far or abs(limit) > _LARGEST_USEFUL_BOUND or (follower.is_convex and limit > near):
                continue
            limit = float(math.ceil(limit)) if variable.integer else limit
            if limit < far:
                box[j] = low, high = (near, limit) if side > 0 else (-limit + 0.0, -near + 0.0)
                edit.variables[j], changed = variable._replace(lower=low, upper=high), True
                edit.show("{} {} {}", variable.name, "≤" if side > 0 else "≥", f"{side * limit + 0.0:.6g}")
        if changed:
            edit.put(follower, edit.rewritten(follower))


def _open_moves(follower: Level) -> list[tuple[int, int]]:
    """(j, side) where no row keeps side * variable j from falling."""
    free = follower.own.difference(*(r.body.variables for r in follower.rows if math.isfinite(r.upper - r.lower)))
    moves = {(j, side) for j in free for side in (1, -1)}
    for row in follower.rows if moves else ():
        if not free.isdisjoint(row.body.variables):
            held = 1 if math.isfinite(row.lower) else -1
            moves -= {(j, held if slope > 0 else -held) for j, slope in row.body.linear.items()}
            moves -= {(j, side) for j in row.body.nonlinear.variables for side in (1, -1)}
    return sorted(moves)


def _powers(stake: Expr, wanted: Collection[int]) -> dict[int, dict[int, Expr]]:
    """For each variable in which the objective is a polynomial, the coefficient of each of its powers."""
    terms: dict[int, dict[int, dict[Monomial, float]]] = defaultdict(lambda: defaultdict(dict))
    for monomial, coefficient in stake.terms.items():
        for j in monomial_variables(monomial):
            if j in wanted:
                terms[j][monomial.count(j)][tuple(factor for factor in monomial if factor != j)] = coefficient
    inside = {j for atom in stake.atoms() for j in atom.argument.variables}
    return {j: {power: Expr(part) for power, part in own.items()} for j, own in terms.items() if j not in inside}


def _last_turn(powers: dict[int, Expr], side: int, box: Box) -> float:
    """Beyond this value of side * variable, the objective rises strictly."""
    slopes = {power: power * interval(c * side**power, box)[0] for power, c in powers.items()}
    degree = max(slopes, default=0)
    if not (lead := slopes.pop(degree, 0.0)) > 0:
        return math.inf
    if degree <= 2:
        return -math.inf if degree == 1 else -slopes.get(1, 0.0) / lead
    # Cauchy's bound on the positive roots of the derivative.
    against = {power: slope for power, slope in slopes.items() if slope < 0}
    return max((float(-len(against) * s / lead) ** (1 / (degree - power)) for power, s in against.items()), default=0.0)


RULE = Rule(
    name="dual-fixing",
    title="Dual fixing",
    pattern=("min f(x, y)", "min f(x, y) : y ≤ u"),
    reason=_REASON,
    rewrite=_rewrite,
)
