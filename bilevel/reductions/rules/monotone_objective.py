"""Replaces a follower's objective h(g) by g, where h rises strictly. Both have the same minimisers.

Conditions:
    - Each term is c(x) h(g) for one and the same g, and all rise strictly, or all fall, over g's range. So c(x) has
      one strict sign for every decision. Or the terms are even powers of one affine u, and g is u^2.
    - The follower cannot run into a pole of h, where it would have no optimum.
    - No shadow price of the follower is in use, since those are in the units of the objective.
    - The follower gets no harder, and its convexity does not rest on the user's word about h(g).

Postsolve is the identity.
"""

from ...algebra.convexity import curvature_and_monotonicity, lone_atom
from ...algebra.expr import Atom, Expr, net_sum
from ...algebra.intervals import Interval, interval
from ...model.structure import Level
from ..core.editing import Edit
from ..core.facts import Signs, box_within, hardness
from ..core.rule import Rule


def _rewrite(edit: Edit) -> None:
    for follower in edit.problem.followers:
        if follower.duals or edit.clock.expired or not any(follower.own_objective.atoms()):
            continue
        signs = Signs(box_within(edit.problem, follower, follower.rows), follower.rows)
        best = follower
        objective = follower.own_objective
        while (inner := _as_square(objective, follower, signs) or _inner(objective, follower, signs)) is not None:
            objective = inner.involving(follower.own)
            new = edit.rewritten(follower, objective)
            if hardness(new) <= hardness(best) and not new.convexity_assumed:
                best = new
        if best is not follower:
            edit.put(follower, best)
            edit.show("{} minimises {}", follower.name, best.objective)


def _inner(objective: Expr, follower: Level, signs: Signs) -> Expr | None:
    """Returns g if each term is a rising function of the one g, and -g if each is a falling one."""
    terms = []
    for monomial, coefficient in objective.split(follower.own).items():
        if (atom := lone_atom(monomial)) is None:
            return None
        terms.append((atom, coefficient))
    if not terms:
        return None
    inner = terms[0][0].argument
    if any(atom.argument.terms != inner.terms for atom, _ in terms):
        return None
    span = (signs.least(inner), interval(inner, signs.box)[1])
    directions = {_direction(atom, signs.strict_sign(coefficient), span) for atom, coefficient in terms}
    return inner * directions.pop() if directions in ({1}, {-1}) else None


def _direction(atom: Atom, sign: int, span: Interval) -> int:
    """Returns 1 if sign * atom rises strictly over the span, -1 if it falls, and otherwise 0."""
    _, slope = curvature_and_monotonicity(atom, span)
    direction = sign * slope
    low, high = span
    if (atom.function == "log" or atom.power < 0) and low <= 0 <= high:
        # There is an optimum only if the follower moves away from the pole at zero.
        moves_away = direction < 0 if high > 0 else direction > 0
        return direction if moves_away else 0
    return direction


def _as_square(objective: Expr, follower: Level, signs: Signs) -> Expr | None:
    """Returns u^2 for a positive sum of even powers of one affine u. The square among them is multiplied out."""
    parts = objective.split(follower.own)
    powers = {monomial: atom for monomial in parts if (atom := lone_atom(monomial)) is not None}
    if not powers:
        return None
    base = next(iter(powers.values())).argument
    if base.degree() != 1:
        return None
    for monomial, atom in powers.items():
        is_even = atom.function == "pow" and atom.power > 0 and atom.power % 2 == 0
        has_the_base = atom.argument.terms in (base.terms, (-base).terms)
        if not (is_even and has_the_base and signs.is_positive(parts[monomial])):
            return None
    square = (base**2).involving(follower.own)
    rest = Expr.sum(c * Expr({monomial: 1.0}) for monomial, c in parts.items() if monomial not in powers)
    j = min(base.variables & follower.own)
    weight = rest.terms.get((j, j), 0.0) / square.terms[j, j]
    return square if weight >= 0 and not net_sum([rest, square * -weight]).terms else None


RULE = Rule(
    name="monotone-objective",
    title="Monotone objectives",
    pattern=("min h(g(x, y))", "min g(x, y)"),
    reason=(
        "If h is strictly rising, h(g) and g have the same minimisers. g is easier to solve, and its optimum is not "
        "so flat that tolerances would misplace it."
    ),
    rewrite=_rewrite,
)
