"""Which ties a relaxation guards against, and what to add once one of them has done harm."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from ...algebra.calculus import gradient
from ...algebra.convexity import is_convex
from ...algebra.expr import Expr, Point
from ...certification.ties.adversary import Concern
from ...model.structure import Structure
from .copies import Depth
from .mirrors import Mirror, find_mirror

_MOST_AIMS = 40


class Harm(NamedTuple):
    """A concern that turned out worse than hoped for. Points are in the user's variables."""

    position: int
    """In `concerns`."""
    answer: Point
    """The followers' own variables in the relaxation."""
    rival: Point
    is_lasting: bool
    """No change of prices breaks one of these ties."""


class Plan(NamedTuple):
    guarded: frozenset[int] = frozenset()
    """Positions in `concerns`."""
    depth: Depth = Depth.LASTING
    aims: tuple[tuple[int, Expr], ...] = ()
    """Linear objectives for the adversaries of a concern that is not concave. Each one tracks a vertex of the ties."""
    mirrors: tuple[tuple[int, Mirror], ...] = ()

    def against(self, problem: Structure, concerns: list[Concern], harms: Iterable[Harm]) -> Plan:
        plan = self
        for harm in harms:
            position, expr = harm.position, concerns[harm.position].expr
            is_new = position not in plan.guarded
            plan = plan._replace(guarded=plan.guarded | {position})
            if (is_new or harm.is_lasting or self.depth is Depth.PRICED) and not is_concave(problem, expr):
                plan = plan._aiming(position, _aim(problem, expr, harm.rival))
            if (mirror := _joint_mirror(problem, expr, harm)) is not None:
                known = [_key(each.images.values()) for k, each in plan.mirrors if k == position]
                if _key(mirror.images.values()) not in known:
                    plan = plan._replace(mirrors=(*plan.mirrors, (position, mirror)))
        return plan

    def _aiming(self, position: int, aim: Expr) -> Plan:
        known = [_key([each]) for k, each in self.aims if k == position]
        if not aim.terms or len(known) >= _MOST_AIMS or _key([aim]) in known:
            return self
        return self._replace(aims=(*self.aims, (position, aim)))


def is_concave(problem: Structure, expr: Expr) -> bool:
    """In the followers' variables. Its adversary is then a convex follower."""
    answers = expr.variables - problem.leader.own
    return expr.degree(answers) <= 1 or is_convex(-expr, answers, problem.box)


def _aim(problem: Structure, expr: Expr, point: Point) -> Expr:
    slopes = {j: slope.value(point) for j, slope in gradient(expr, expr.variables - problem.leader.own).items()}
    steepest = max(map(abs, slopes.values()), default=0.0)
    return Expr.affine(slopes) / steepest if 0 < steepest < float("inf") else Expr()


def _joint_mirror(problem: Structure, expr: Expr, harm: Harm) -> Mirror | None:
    seen = (f for f in problem.followers if not (f.is_convex or f.own.isdisjoint(expr.variables)))
    curved = (f for f in seen if any(e.degree(f.own) > 1 for e in (f.stake, *(row.body for row in f.rows))))
    found = [mirror for f in curved if (mirror := find_mirror(problem, f, harm.answer, harm.rival)) is not None]
    images = {j: image for mirror in found for j, image in mirror.images.items()}
    return Mirror(images, [escape for mirror in found for escape in mirror.escapes]) if found else None


def _key(exprs: Iterable[Expr]) -> list[dict[object, str]]:
    return [{monomial: f"{c:.3g}" for monomial, c in expr.terms.items()} for expr in exprs]
