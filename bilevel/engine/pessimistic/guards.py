"""Which upper-level functions a relaxation guards against ties, and what to add once a tie has done harm.

A function is *guarded* if the relaxation evaluates it at an adversary's response, and not at the follower's own.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from ...algebra.calculus import gradient
from ...algebra.convexity import is_convex
from ...algebra.expr import Expr, Point
from ...certification.worst_case import UpperLevelFunction
from ...model.structure import Level, Structure
from .optimality_constraints import TieClass
from .symmetries import Symmetry, find_symmetry

_MOST_LINEARIZATIONS = 40


class HarmfulTie(NamedTuple):
    """An optimal response at which an upper-level function is worse than a relaxation assumed."""

    position: int
    """The function's, in `upper_level_functions`."""
    assumed: Point
    """The relaxation's point, in the user's variables."""
    worst: Point
    """The same decision with the worst response."""
    is_structural: bool
    """One of the ties between the two holds whatever the decision."""


class Guards(NamedTuple):
    """What a relaxation guards against. Functions are given by their positions in `upper_level_functions`."""

    guarded: frozenset[int] = frozenset()
    ties: TieClass = TieClass.STRUCTURAL
    linearizations: tuple[tuple[int, Expr], ...] = ()
    """Linear objectives for the adversaries of a function that is not concave. Each tracks one vertex of the ties."""
    symmetries: tuple[tuple[int, Symmetry], ...] = ()

    def against(self, problem: Structure, functions: list[UpperLevelFunction], found: Iterable[HarmfulTie]) -> Guards:
        """Returns these guards, and those against the ties that were found."""
        guards = self
        for tie in found:
            expr = functions[tie.position].expr
            is_in_class = tie.is_structural or self.ties is TieClass.PARAMETRIC
            if (tie.position not in guards.guarded or is_in_class) and not is_concave(problem, expr):
                guards = guards._with_linearization(tie.position, _linearization(problem, expr, tie.worst))
            if (symmetry := _joint_symmetry(problem, expr, tie)) is not None:
                guards = guards._with_symmetry(tie.position, symmetry)
            guards = guards._replace(guarded=guards.guarded | {tie.position})
        return guards

    def _with_linearization(self, position: int, linear: Expr) -> Guards:
        known = [_rounded([each]) for k, each in self.linearizations if k == position]
        if not linear.terms or len(known) >= _MOST_LINEARIZATIONS or _rounded([linear]) in known:
            return self
        return self._replace(linearizations=(*self.linearizations, (position, linear)))

    def _with_symmetry(self, position: int, symmetry: Symmetry) -> Guards:
        known = [_rounded(each.images.values()) for k, each in self.symmetries if k == position]
        if _rounded(symmetry.images.values()) in known:
            return self
        return self._replace(symmetries=(*self.symmetries, (position, symmetry)))


def is_concave(problem: Structure, expr: Expr) -> bool:
    """True if the expression is concave in the followers' variables, so that its adversary is a convex follower."""
    responses = expr.variables - problem.leader.own
    return expr.degree(responses) <= 1 or is_convex(-expr, responses, problem.box)


def _linearization(problem: Structure, expr: Expr, point: Point) -> Expr:
    """The gradient in the followers' variables, as a linear function whose largest coefficient is 1."""
    slopes = {j: slope.value(point) for j, slope in gradient(expr, expr.variables - problem.leader.own).items()}
    steepest = max(map(abs, slopes.values()), default=0.0)
    return Expr.affine(slopes) / steepest if 0 < steepest < math.inf else Expr()


def _joint_symmetry(problem: Structure, expr: Expr, tie: HarmfulTie) -> Symmetry | None:
    """The symmetries of all the nonconvex, nonlinear followers that the expression holds, as one map."""
    images: dict[int, Expr] = {}
    violations: list[Expr] = []
    for follower in problem.followers:
        if follower.is_convex or follower.own.isdisjoint(expr.variables) or not _is_nonlinear(follower):
            continue
        if (symmetry := find_symmetry(problem, follower, tie.assumed, tie.worst)) is not None:
            images |= symmetry.images
            violations += symmetry.violations
    return Symmetry(images, violations) if images else None


def _is_nonlinear(follower: Level) -> bool:
    return any(expr.degree(follower.own) > 1 for expr in (follower.own_objective, *(row.body for row in follower.rows)))


def _rounded(exprs: Iterable[Expr]) -> list[dict[object, str]]:
    """The coefficients to three digits, by which near copies are told."""
    return [{monomial: f"{c:.3g}" for monomial, c in expr.terms.items()} for expr in exprs]
