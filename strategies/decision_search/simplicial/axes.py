"""Coordinates in which the decisions enter the followers linearly, and the test of whether the method applies."""

import math
from typing import NamedTuple

from bilevel import numerics
from bilevel.toolkit import Expr, Level, Structure
from bilevel.toolkit.algebra import Interval, Monomial, gradient, interval, is_convex, monomial_variables

from ..core.space import has_independent_followers, own_rows

_MOST_AXES = 3
_MOST_VARIABLES_AND_ROWS = 1500


class Axis(NamedTuple):
    """A linking variable, and the one function of it that the followers see: itself, say, or its exponential."""

    variable: int
    monomial: Monomial
    span: Interval
    """The variable's range, on which the function is continuous and monotone."""

    @property
    def is_identity(self) -> bool:
        """True if the followers see the variable itself."""
        return self.monomial == (self.variable,)

    def coordinate(self, value: float) -> float:
        """Returns the function at a value of the variable."""
        return Expr({self.monomial: 1.0}).value({self.variable: value})

    def value_at(self, coordinate: float) -> float:
        """Inverts the function, by bisection to the last digit."""
        if self.is_identity:
            return coordinate
        below, above = sorted(self.span, key=self.coordinate)
        while True:
            middle = (below + above) / 2
            if middle in (below, above):
                return middle
            if self.coordinate(middle) < coordinate:
                below = middle
            else:
                above = middle


def axes_of(problem: Structure) -> list[Axis] | None:
    """Returns an axis for each linking variable, or None unless all of this holds:

    - No variable is integer, and the followers are independent.
    - There are one to three linking variables, each with finite bounds.
    - Each follower is a convex quadratic program whose data are affine in the axes' coordinates.
    - The leader's rows are linear, and its objective is smooth, convex on the box, and linear in its other variables.
    """
    linking = sorted({j for follower in problem.followers for j in follower.linking_variables})
    if not 0 < len(linking) <= _MOST_AXES or any(variable.integer for variable in problem.variables):
        return None
    if not has_independent_followers(problem) or not all(map(_is_quadratic_program, problem.followers)):
        return None
    functions = {monomial for follower in problem.followers for monomial in _functions_of_the_decision(follower)}
    axes = []
    for j in linking:
        of_this_variable = [monomial for monomial in functions if j in monomial_variables(monomial)]
        if len(of_this_variable) != 1 or monomial_variables(of_this_variable[0]) != {j}:
            return None
        axes.append(Axis(j, of_this_variable[0], problem.box[j]))
    return axes if all(map(_is_continuous_and_monotone, axes)) and _is_leader_convex(problem, linking) else None


def _is_quadratic_program(follower: Level) -> bool:
    if not follower.is_convex or follower.own_objective.degree(follower.own) > 2:
        return False
    size = len(follower.variables) + len(follower.rows)
    if numerics.exceeds_size_limit("simplicial branch and bound", size, _MOST_VARIABLES_AND_ROWS, "variables and rows"):
        return False
    return all(row.body.degree() <= 1 for row in own_rows(follower))


def _functions_of_the_decision(follower: Level) -> set[Monomial]:
    in_rows: set[Monomial] = {(j,) for row in own_rows(follower) for j in row.body.variables - follower.own}
    coefficients = follower.own_objective.split(follower.own).values()
    return in_rows | {monomial for coefficient in coefficients for monomial in coefficient.terms if monomial}


def _is_continuous_and_monotone(axis: Axis) -> bool:
    """A slope of one sign is not enough: 1 / x has one on both sides of its pole."""
    function = Expr({axis.monomial: 1.0})
    box = {axis.variable: axis.span}
    extremes = (*axis.span, *map(axis.coordinate, axis.span), *interval(function, box))
    lowest_slope, highest_slope = interval(gradient(function).get(axis.variable, Expr()), box)
    return all(map(math.isfinite, extremes)) and (lowest_slope >= 0 or highest_slope <= 0)


def _is_leader_convex(problem: Structure, linking: list[int]) -> bool:
    leader = problem.leader
    if any(row.body.degree() > 1 for row in leader.rows):
        return False
    if not leader.own.isdisjoint(leader.objective.nonlinear.variables.difference(linking)):
        return False
    if any(atom.function == "abs" for atom in leader.objective.atoms()):
        return False
    return is_convex(leader.objective, range(len(problem.variables)), problem.box)
