"""Reports the master problem's solves, for `bilevel.trace`."""

import math
from collections.abc import Sequence

from bilevel.toolkit import Expr, Point, Relation, Search, StepReport

from .cuts import ValueFunctionCut


def master_step(search: Search, point: Point | None, bound: float, cuts: Sequence[ValueFunctionCut]) -> StepReport:
    """Returns the step in which the master problem gave this point and bound, and these cuts were added."""
    if bound == math.inf:
        return StepReport("infeasible", bound=bound)
    if cuts:
        return StepReport("cut", point, bound, cuts=tuple(map(_disjunction, cuts)))
    if search.solved and math.isfinite(bound):
        return StepReport("prune", point, bound)
    if point is None:
        return StepReport("continue", bound=bound, note="the master problem gave no point")
    return StepReport("continue", point, bound, note="no new cut removes this point")


def _disjunction(cut: ValueFunctionCut) -> tuple[Relation, ...]:
    """The cut as it is valid, with its strict inequalities, which the master can only approximate."""

    def unclamped(expr: Expr) -> Expr:
        # A clamp differs from its argument only where another disjunct holds.
        for clamp in reversed(cut.clamps):
            expr = expr.replace({clamp.variable: clamp.argument})
        return expr

    violations = (Relation(unclamped(each.body), ">" if each.margin_scale else ">=") for each in cut.violations)
    return Relation(unclamped(cut.advantage)), *violations
