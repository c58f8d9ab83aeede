"""Whether `duality` takes a problem, and how it ranks. Only cheap facts are used: no formulation is built."""

from collections import Counter

from bilevel import Unsupported
from bilevel._building.linearization import MOST_VALUES, is_binary, is_small_integer
from bilevel.toolkit import Expr, Kind, Level, Structure

from .paths import single_path_followers
from .roles import Roles
from .vertices import vertex_grids

# Beside `kkt`, which has 40.
_LAST_RESORT = 8
"""Multipliers without bounds will need indicator constraints."""
_SECOND_CHOICE = 25
"""The program is nonconvex, or the decisions are so few that the optimality conditions do as well."""
_FIRST_CHOICE = 45
"""The program is a MILP."""
_MADE_FOR_IT = 60
"""It is a MILP without a strong-duality row, or with a binary for each arc."""

_FEW_DECISIONS = 4


def rank(problem: Structure, roles: Roles, *, vertices: bool) -> float:
    """Returns one of the ranks above, or raises `Unsupported`."""
    with_duals = [f for f in problem.followers if f not in roles.aligned and f not in roles.choosing]
    for follower in with_duals:
        _check(problem, follower, follower in roles.opposed)
    is_linear = _will_be_linear(problem, roles, vertices)
    if problem.followers and not with_duals:
        return _MADE_FOR_IT if is_linear else _SECOND_CHOICE
    decisions = {j for follower in with_duals for j in follower.linking_variables if _varies(problem, j)}
    has_general_integer = any(problem.variables[j].integer and not is_binary(problem.variables[j]) for j in decisions)
    if not decisions or (has_general_integer and len(decisions) <= _FEW_DECISIONS):
        return _SECOND_CHOICE
    if any(_needs_multiplier_bounds(follower) and not _looks_like_a_flow(follower) for follower in with_duals):
        return _LAST_RESORT
    if not is_linear:
        return _SECOND_CHOICE
    return _MADE_FOR_IT if len(single_path_followers(problem, roles.others)) == len(roles.others) else _FIRST_CHOICE


def _check(problem: Structure, follower: Level, is_opposed: bool) -> None:
    if follower.kind is not Kind.LINEAR:
        own = follower.own
        is_quadratic = follower.own_objective.degree(own) == 2 and all(
            row.body.degree(own) <= 1 for row in follower.rows
        )
        if not (is_opposed and follower.kind is Kind.CONVEX and is_quadratic):
            needs = "duality needs a linear follower, or an opposed quadratic one"
            raise Unsupported(f"{follower.kind_reason}, and {needs}")
    if is_opposed:
        return
    for j in follower.linking_variables:
        if _varies(problem, j) and not _is_small_integer(problem, j):
            raise Unsupported(
                f"'{follower.name}' reacts to '{problem.name(j)}', which is not an integer with at most "
                f"{MOST_VALUES} values, and the leader does not simply oppose that follower"
            )


def _varies(problem: Structure, j: int) -> bool:
    return problem.variables[j].lower < problem.variables[j].upper


def _is_small_integer(problem: Structure, j: int) -> bool:
    return is_small_integer(problem.variables[j], problem.box[j])


def _linking_variables_in_rows(follower: Level) -> set[int]:
    """The other levels' variables in the follower's constraints. Its dual multiplies them by multipliers."""
    own = follower.own
    return {j for row in follower.rows if not own.isdisjoint(row.body.variables) for j in row.body.variables - own}


def _needs_multiplier_bounds(follower: Level) -> bool:
    return bool(follower.duals or _linking_variables_in_rows(follower))


def _looks_like_a_flow(follower: Level) -> bool:
    """True if each variable is in at most two rows besides capacities, or if there is no equation.

    Multipliers mostly have proven bounds in a network, and by LP where a response can be strictly feasible. This is a
    guess, for the rank alone.
    """
    rows = [(row, row.body.variables & follower.own) for row in follower.rows]
    rows = [(row, own) for row, own in rows if len(own) > 1]
    appearances: Counter[int] = Counter()
    for row, own in rows:
        slopes = row.body.linear
        signs = {slopes.get(j, 0.0) > 0 for j in own}
        if row.lower == row.upper or len(signs) > 1:
            appearances.update(own)
    has_equation = any(row.lower == row.upper for row, _ in rows)
    return max(appearances.values(), default=0) <= 2 or not has_equation


def _will_be_linear(problem: Structure, roles: Roles, vertices: bool) -> bool:
    """True if every product in the program will have small integers for all its factors but one."""
    if any(follower.kind is not Kind.LINEAR for follower in roles.opposed):
        return False
    factors = {j for follower in roles.opposed for j in _linking_variables_in_rows(follower)}
    continuous = {j for j in factors if not _is_small_integer(problem, j)}
    if continuous and vertices:
        leader = problem.program(range(len(problem.variables)), problem.leader.rows)
        continuous -= vertex_grids(leader, problem.leader.variables).keys()
    if continuous:
        return False
    replaced = {j for follower in roles.opposed for j in follower.variables}
    rows = (row for level in (problem.leader, *roles.aligned) for row in level.rows)
    exprs = (problem.leader.objective, *(row.body for row in rows))
    return all(_is_linearizable(problem, expr, replaced) for expr in exprs)


def _is_linearizable(problem: Structure, expr: Expr, replaced: set[int]) -> bool:
    for monomial in expr.nonlinear.terms:
        if not all(isinstance(j, int) for j in monomial):
            return False
        others = [j for j in monomial if isinstance(j, int) and not _is_small_integer(problem, j)]
        if len(others) > 1 and replaced.isdisjoint(others):
            return False
    return True
