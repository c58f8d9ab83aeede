"""Relaxes the integers of a linear follower whose polyhedron has integer vertices at every decision.

With a totally unimodular A and an integer b, each vertex of A y <= b is integer (Hoffman and Kruskal). So the
relaxation has the same optimal value. If the leader's objective is linear in y, and none of its rows holds y, its
best and its worst tie are vertices too, and y can be continuous. Otherwise the leader gets an integer copy of y.

Conditions:
    - The follower is linear in y, and its matrix is shown to be totally unimodular.
    - Its bounds and right-hand sides are integers, and hold only integer variables, with integer coefficients.
    - No other follower reacts to it, and none of its shadow prices is in use.
    - The leader's copies are added only in an optimistic problem.

Postsolve drops the copies. It leaves a tie that is no vertex fractional: the search then solves the follower again.
"""

import math
from collections.abc import Iterable

from ..._building.networks import is_totally_unimodular
from ...algebra.expr import Expr
from ...algebra.program import Row
from ...model.structure import Kind, Level, Structure
from ..core.editing import Edit
from ..core.facts import seen_by_followers
from ..core.rule import Rule


def _rewrite(edit: Edit) -> None:
    problem = edit.problem
    followers = [follower for follower in problem.followers if follower.kind is Kind.INTEGER]
    if not followers:
        return
    given = seen_by_followers(problem)
    copies: dict[int, Row] = {}
    for follower in followers:
        if edit.clock.expired or follower.duals or not given.isdisjoint(follower.own):
            continue
        if follower.own_objective.degree(follower.own) > 1:
            continue
        if not (_has_integer_data(problem, follower) and is_totally_unimodular(follower)):
            continue
        needs_copies = not _leader_is_linear_in(problem, follower)
        if needs_copies and problem.pessimistic:
            continue
        for j in follower.variables:
            variable = problem.variables[j]
            edit.variables[j] = variable._replace(integer=False)
            if variable.integer and needs_copies:
                copy = edit.add(variable._replace(name=f"{variable.name}.integer"), Expr.variable(j))
                copies[copy] = Row(Expr.variable(copy) - Expr.variable(j), 0.0, 0.0, f"{variable.name}.is_integer")
        edit.put(follower, edit.rewritten(follower))
        edit.show("{} is relaxed{}", follower.name, ", and the leader picks" if needs_copies else "")
    if copies:
        edit.give_the_leader(copies, copies.values())


def _leader_is_linear_in(problem: Structure, follower: Level) -> bool:
    """True if, at any decision, the leader only ranks the follower's responses by a linear function."""
    terms, coupling = problem.leader_terms[follower]
    if coupling or terms.degree(follower.own) > 1:
        return False
    return all(problem.owner[j] in (problem.leader, follower) for j in terms.variables)


def _has_integer_data(problem: Structure, follower: Level) -> bool:
    """True if all bounds and, with each row scaled to entries of ±1, all right-hand sides are always integers."""
    variables = problem.variables
    if not all(_are_integers([variables[j].lower, variables[j].upper]) for j in follower.variables):
        return False
    for row in follower.rows:
        if row.body.variables.isdisjoint(follower.own):
            continue
        sizes = {abs(entry) for j, entry in row.body.linear.items() if j in follower.own}
        if not row.body.is_affine or len(sizes) != 1:
            return False
        if not all(variables[j].integer for j in row.body.variables - follower.own):
            return False
        (size,) = sizes
        if not _are_integers(number / size for number in (row.lower, row.upper, *row.body.terms.values())):
            return False
    return True


def _are_integers(numbers: Iterable[float]) -> bool:
    return all(math.isinf(number) or number % 1 == 0 for number in numbers)


RULE = Rule(
    name="total-unimodularity",
    title="Total unimodularity",
    pattern=("min c·y : A·y ≤ b, y ∈ ℤⁿ", "min c·y : A·y ≤ b, y ∈ ℝⁿ"),
    reason=(
        "With a totally unimodular A and an integer b, each vertex of Ay ≤ b is integer, so a linear follower loses "
        "nothing by its integers. If the leader's objective is linear in y too, the best and the worst response are "
        "vertices, and y can be continuous. Otherwise the leader picks an integer one among the relaxed responses."
    ),
    rewrite=_rewrite,
)
