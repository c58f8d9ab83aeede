"""Epigraph form: replaces max(u1, u2, ...) by a new variable t with t >= each piece. So too abs, min and Expr_if.

Conditions:
    - The level gains from a smaller maximum, or at least loses nothing, at every feasible decision.
    - The leader uses a follower's t for the same maximum only where t must equal it: the follower's weight on it is
      positive, or the leader's weight is a multiple of the follower's.
    - The leader's own maxima are rewritten only in an optimistic problem. The worst case of a sum of maxima is not
      the sum of their worst cases.

Postsolve drops t. `algebra.epigraph` finds the maxima.
"""

from collections import ChainMap
from collections.abc import Collection
from typing import NamedTuple

from ... import numerics
from ...algebra.epigraph import EpigraphBuilder
from ...algebra.expr import Atom, Expr, Monomial, net_sum
from ...algebra.intervals import Box, interval
from ...algebra.nonsmooth import Maximum
from ...algebra.program import Variable
from ...algebra.rows import without_constant
from ...model.classification import box_seen_by
from ...model.structure import Kind, Level
from ..core.editing import Edit
from ..core.facts import Signs, box_within, declared_bounds, is_multiple, parameter_signs, roundoff_in, unpriced_rows
from ..core.rule import Rule


class _Substitute(NamedTuple):
    """An expression in a follower's t that equals an abs at every best response, wherever `weight` is positive."""

    expr: Expr
    weight: Expr | None
    """None if it is always positive."""


def _rewrite(edit: Edit) -> None:
    lift_followers(edit)
    leader = edit.current(edit.problem.leader)
    if edit.problem.pessimistic or not _is_nonsmooth(leader):
        return
    box = declared_bounds(edit.variables)
    new, _ = _lifted(edit, leader, range(len(edit.variables)), box, Signs(box, ()), is_leader=True)
    if new is not leader:
        edit.put(edit.problem.leader, new)


def lift_followers(edit: Edit, *, roots: bool = False) -> None:
    """Puts the followers in epigraph form, and lets the leader use their new variables.

    Args:
        edit: Receives the changes.
        roots: Also write -sqrt(u) as -t with t^2 <= u.
    """
    problem = edit.problem
    followers = [f for f in problem.followers if f.kind is not Kind.LINEAR and _is_nonsmooth(f, roots=roots)]
    if not followers:
        return
    signs = parameter_signs(problem)
    substitutes: dict[Atom, _Substitute] = {}
    for follower in followers:
        if edit.clock.expired:
            break
        if follower.duals:
            box = box_within(problem, follower, list(unpriced_rows(follower).values()))
        else:
            box = box_seen_by(follower, problem)
        new, maxima = _lifted(edit, follower, follower.own, box, signs, roots=roots)
        if new is not follower:
            edit.put(follower, new)
        noise = roundoff_in(follower.own_objective)
        for maximum, variable in maxima:
            weight = None if signs.is_positive(maximum.weight, noise) else maximum.weight
            substitutes[maximum.atom] = _Substitute(variable - maximum.shift, weight)
    leader = problem.leader
    if substitutes and _is_nonsmooth(leader):
        rows = [without_constant(row._replace(body=_substituted(row.body, substitutes))) for row in leader.rows]
        edit.put(leader, edit.rewritten(leader, _substituted(leader.objective, substitutes), rows, is_leader=True))


def _is_nonsmooth(level: Level, *, roots: bool = False) -> bool:
    atoms = (atom for expr in (level.objective, *(row.body for row in level.rows)) for atom in expr.atoms())
    return any(atom.function == "abs" or (roots and 0 < atom.power < 1) for atom in atoms)


def _lifted(
    edit: Edit,
    level: Level,
    own: Collection[int],
    box: Box,
    signs: Signs,
    *,
    roots: bool = False,
    is_leader: bool = False,
) -> tuple[Level, list[tuple[Maximum, Expr]]]:
    """Returns the level in epigraph form, and the maxima of its objective, each with its new variable."""

    def add(variable: Variable, meaning: Expr) -> int:
        low, high = interval(meaning, ChainMap(edit.implied, edit.problem.box))
        # The leader's maxima may hold followers' new variables, which the problem before this step lacks.
        j = edit.add(variable, meaning.replace(edit.new) if is_leader else meaning)
        padding = numerics.PROPAGATION_PADDING
        edit.implied[j] = (max(variable.lower, low - padding * abs(low)), high + padding * abs(high))
        edit.show("{} stands for {}", variable.name, meaning)
        return j

    first_new = len(edit.variables)
    builder = EpigraphBuilder(level.name, own, box, add, signs.is_nonnegative, roots=roots)
    maxima: list[tuple[Maximum, Expr]] = []
    objective = builder.reformulate(level.objective, maxima)
    priced = set(level.duals.values())
    in_place, appended = [], []
    for position, row in enumerate(level.rows):
        first, *others = builder.reformulate_row(row, whole=position in priced)
        in_place.append(first)
        appended += others
        if others:
            edit.show("{} becomes {} constraints", row.name, str(1 + len(others)))
    rows = [*in_place, *appended, *builder.rows]
    if objective.terms == level.objective.terms and [r.body.terms for r in rows] == [r.body.terms for r in level.rows]:
        return level, []
    added = range(first_new, len(edit.variables))
    return edit.rewritten(level, objective, rows, added=added, is_leader=is_leader), maxima


def _substituted(expr: Expr, substitutes: dict[Atom, _Substitute]) -> Expr:
    """The leader's expression, with followers' variables in place of each abs for which that is exact."""
    weights: dict[Atom, dict[Monomial, float]] = {}
    for monomial, coefficient in expr.terms.items():
        for k, factor in enumerate(monomial):
            if isinstance(factor, Atom) and factor in substitutes:
                weights.setdefault(factor, {})[monomial[:k] + monomial[k + 1 :]] = coefficient
                break
    changes = []
    for atom, terms in weights.items():
        substitute = substitutes[atom]
        weight = Expr(terms)
        if substitute.weight is None or is_multiple(weight, substitute.weight):
            changes.append(weight * (substitute.expr - Expr({(atom,): 1.0})))
    return net_sum([expr, *changes]) if changes else expr


RULE = Rule(
    name="epigraph",
    title="Epigraph form",
    pattern=("min max(u₁, u₂)", "min t : t ≥ u₁, t ≥ u₂"),
    reason=(
        "|u| is max(u, −u), and a continuous Expr_if is a maximum or minimum too. Where a level wants a maximum "
        "small, a variable t with t ≥ each piece takes its place. That keeps convexity, and needs no integers."
    ),
    rewrite=_rewrite,
)
