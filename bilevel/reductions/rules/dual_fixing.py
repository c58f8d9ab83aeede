"""Dual fixing: bounds a follower's variable where lowering it is always feasible, and always pays.

    If no row keeps y from falling, and df/dy > 0 for all y > u, then every best response has y <= u.

Lower bounds are alike. For a linear f this is the dual fixing of MILP presolve, with a strict inequality, so that no
tie is lost. A slope that roundoff could explain counts as a tie.

Conditions:
    - y is linear in the follower's rows, and lowering it loosens each one.
    - f is a polynomial in y, whose coefficients are bounded by interval arithmetic on the declared bounds. The
      leader's rows are not used, since the follower does not heed them.

Postsolve is the identity.
"""

import math
from collections import defaultdict
from collections.abc import Collection

from ... import numerics
from ...algebra.expr import Expr, Monomial, monomial_variables
from ...algebra.intervals import Box, interval
from ...model.classification import declared_box
from ...model.structure import Level
from ..core.editing import Edit
from ..core.facts import Signs, roundoff_in
from ..core.rule import Rule


def _rewrite(edit: Edit) -> None:
    for follower in edit.problem.followers:
        if not edit.clock.expired and _add_bounds(edit, follower):
            edit.put(follower, edit.rewritten(follower))


def _add_bounds(edit: Edit, follower: Level) -> bool:
    """Bounds t = side * y from above, for each variable y and each side in (1, -1). True if a bound changed."""
    unlocked = _unlocked(follower)
    if not unlocked:
        return False
    box = declared_box(follower, edit.problem.variables)
    polynomials = _polynomials(follower.own_objective, {j for j, _ in unlocked})
    noise = roundoff_in(follower.own_objective)
    changed = False
    for j, side in unlocked:
        variable = edit.variables[j]
        lowest, highest = sorted(side * end for end in box[j])
        limit = _rises_beyond(polynomials.get(j, {}), side, box, noise)
        if math.isfinite(limit):
            limit += numerics.BOUND_PADDING * abs(limit)
        limit = max(lowest, limit)
        # Unless it fixes the variable, a bound only gives a convex follower one more complementarity pair.
        if abs(limit) > numerics.LARGEST_WELL_SCALED or (follower.is_convex and limit > lowest):
            continue
        if variable.integer:
            limit = float(math.ceil(limit))
        if limit < highest:
            low, high = sorted(side * end + 0.0 for end in (lowest, limit))
            box[j] = (low, high)
            edit.variables[j] = variable._replace(lower=low, upper=high)
            edit.show("{} {} {}", variable.name, "≤" if side > 0 else "≥", f"{side * limit + 0.0:.6g}")
            changed = True
    return changed


def _unlocked(follower: Level) -> list[tuple[int, int]]:
    """The pairs (j, side) for which no row keeps side * variable j from falling."""
    two_sided = (row.body.variables for row in follower.rows if math.isfinite(row.upper - row.lower))
    candidates = follower.own.difference(*two_sided)
    if not candidates:
        return []
    unlocked = {(j, side) for j in candidates for side in (1, -1)}
    for row in follower.rows:
        if not candidates.isdisjoint(row.body.variables):
            locked_side = 1 if math.isfinite(row.lower) else -1
            unlocked -= {(j, locked_side if slope > 0 else -locked_side) for j, slope in row.body.linear.items()}
            unlocked -= {(j, side) for j in row.body.nonlinear.variables for side in (1, -1)}
    return sorted(unlocked)


def _polynomials(objective: Expr, wanted: Collection[int]) -> dict[int, dict[int, Expr]]:
    """For each wanted variable in which the objective is a polynomial, the coefficient of each positive power."""
    terms: dict[int, dict[int, dict[Monomial, float]]] = defaultdict(lambda: defaultdict(dict))
    for monomial, coefficient in objective.terms.items():
        for j in monomial_variables(monomial):
            if j in wanted:
                others = tuple(factor for factor in monomial if factor != j)
                terms[j][monomial.count(j)][others] = coefficient
    in_atoms = {j for atom in objective.atoms() for j in atom.argument.variables}
    return {j: {power: Expr(part) for power, part in own.items()} for j, own in terms.items() if j not in in_atoms}


def _rises_beyond(polynomial: dict[int, Expr], side: int, box: Box, noise: float) -> float:
    """A value of t = side * y beyond which the derivative in t is positive, for all coefficients within the box."""
    # By the power of t in f, that term's coefficient in the derivative.
    derivative = {power: c * (power * side**power) for power, c in polynomial.items()}
    degree = max(derivative, default=0)
    if degree == 0 or not Signs(box, ()).is_positive(derivative[degree], noise):
        return math.inf
    if degree == 1:
        return -math.inf
    ranges = {power: interval(c, box) for power, c in derivative.items()}
    least_leading, most_leading = ranges.pop(degree)
    if degree == 2:
        # The root of a t + b is -b / a. If it is negative, the largest a gives the largest root.
        least_constant, _ = ranges.get(1, (0.0, 0.0))
        return -least_constant / (least_leading if least_constant <= 0 else most_leading)
    # Cauchy's bound on the positive roots.
    negative = {power: low for power, (low, _) in ranges.items() if low < 0}
    roots = (math.pow(-len(negative) * low / least_leading, 1 / (degree - power)) for power, low in negative.items())
    return max(roots, default=0.0)


RULE = Rule(
    name="dual-fixing",
    title="Dual fixing",
    pattern=("min f(x, y)", "min f(x, y) : y ≤ u"),
    reason=(
        "If no constraint keeps y from falling, and ∂f/∂y > 0 for all y > u whatever the other variables are, then "
        "no best response has y > u. The bound y ≤ u keeps every one. Lower bounds are alike."
    ),
    rewrite=_rewrite,
)
