"""Coordinates in which the decisions enter the followers linearly."""

import math
from typing import NamedTuple

from bilevel.toolkit import Expr, Structure
from bilevel.toolkit.algebra import Interval, Monomial, gradient, interval, is_convex, monomial_variables

from ..answers import are_independent

_MOST_AXES, _MOST_VARIABLES_AND_ROWS = 3, 1500


class Axis(NamedTuple):
    """The one monotone function of a decision that the followers see: itself, say, or its exponential."""

    variable: int
    monomial: Monomial
    span: Interval
    """Of the variable."""

    @property
    def is_plain(self) -> bool:
        return self.monomial == (self.variable,)

    def coordinate(self, value: float) -> float:
        return Expr({self.monomial: 1.0}).value({self.variable: value})

    def value_at(self, coordinate: float) -> float:
        if self.is_plain:
            return coordinate
        below, above = sorted(self.span, key=self.coordinate)
        while (middle := (below + above) / 2) not in (below, above):
            below, above = (middle, above) if self.coordinate(middle) < coordinate else (below, middle)
        return middle


def axes_of(problem: Structure) -> list[Axis] | None:
    """None unless the followers are linear or quadratic programs, and the leader's problem is convex."""
    leader, everything = problem.leader, range(len(problem.variables))
    seen = sorted({j for follower in problem.followers for j in follower.influences})
    if not (0 < len(seen) <= _MOST_AXES and are_independent(problem)) or any(v.integer for v in problem.variables):
        return None
    monomials: dict[int, set[Monomial]] = {j: set() for j in seen}
    for follower in problem.followers:
        if not follower.is_convex or follower.stake.degree(follower.own) > 2:
            return None
        if len(follower.variables) + len(follower.rows) > _MOST_VARIABLES_AND_ROWS:
            return None
        for row in (row for row in follower.rows if not row.body.variables.isdisjoint(follower.own)):
            if row.body.degree() > 1:
                return None
            for j in row.body.variables - follower.own:
                monomials[j].add((j,))
        for monomial in {m for weight in follower.stake.split(follower.own).values() for m in weight.terms if m}:
            if len(variables := monomial_variables(monomial)) > 1:
                return None
            monomials[min(variables)].add(monomial)
    if any(len(found) != 1 for found in monomials.values()):
        return None
    axes = [Axis(j, found.pop(), problem.box[j]) for j, found in monomials.items()]
    if not all(map(_is_monotone, axes)) or any(row.body.degree() > 1 for row in leader.rows):
        return None
    if not leader.own.isdisjoint(leader.objective.nonlinear.variables.difference(seen)):
        return None
    is_smooth = all(atom.function != "abs" for atom in leader.objective.atoms())
    return axes if is_smooth and is_convex(leader.objective, everything, problem.box) else None


def _is_monotone(axis: Axis) -> bool:
    slope = gradient(Expr({axis.monomial: 1.0})).get(axis.variable, Expr())
    low, high = interval(slope, {axis.variable: axis.span})
    return (low >= 0 or high <= 0) and all(math.isfinite(axis.coordinate(end)) for end in axis.span)
